//! The streams that this node has left lately, which stay in its status for a while.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::control::api::StreamStatus;
use crate::tuning::control_memory::DEPARTED_BYTES;
use crate::tuning::streams::{DEPARTED_LINGER, DEPARTED_MAX};
use crate::types::{Instant, StreamCounters, StreamId};

/// The last status of each stream that was left lately.
#[derive(Default)]
pub(super) struct Departed {
    streams: BTreeMap<StreamId, Departure>,
    /// Every departure, oldest first, also of streams that were joined again.
    order: VecDeque<(Instant, StreamId)>,
}

struct Departure {
    at: Instant,
    status: StreamStatus,
}

const _: () =
    assert!(2 * size_of::<StreamStatus>() + size_of::<StreamCounters>() <= DEPARTED_BYTES);

impl Departed {
    pub(super) fn put(&mut self, now: Instant, id: StreamId, status: StreamStatus) {
        self.streams.insert(id, Departure { at: now, status });
        self.order.push_back((now, id));
        self.expire(now);
    }

    pub(super) fn get(&self, id: StreamId) -> Option<&StreamStatus> {
        self.streams.get(&id).map(|departure| &departure.status)
    }

    pub(super) fn statuses(&self) -> impl Iterator<Item = &StreamStatus> {
        self.streams.values().map(|departure| &departure.status)
    }

    /// The counters for a stream that is joined: its old counters, if it was left lately.
    pub(super) fn take_counters(&mut self, id: StreamId) -> Arc<StreamCounters> {
        self.streams.remove(&id).map(|departure| departure.status.counters).unwrap_or_default()
    }

    pub(super) fn expire(&mut self, now: Instant) {
        while let Some(&(at, id)) = self.order.front()
            && (now - at > DEPARTED_LINGER || self.order.len() > DEPARTED_MAX)
        {
            self.order.pop_front();
            if self.streams.get(&id).is_some_and(|departure| departure.at == at) {
                self.streams.remove(&id);
            }
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.streams.len() * DEPARTED_BYTES
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::Share;

    #[test]
    fn a_stream_that_is_joined_again_keeps_its_counts_and_lingers_from_its_last_departure() {
        let status = |counters| StreamStatus {
            name: "s".parse().unwrap(),
            members: 1,
            share: Share::ALL,
            observed_share: None,
            subgroups: Vec::new(),
            counters,
        };
        let (mut departed, id, counters) = (Departed::default(), StreamId(1), Arc::default());
        departed.put(Instant::START, id, status(Arc::clone(&counters)));
        assert!(Arc::ptr_eq(&departed.take_counters(id), &counters));
        departed.put(Instant::START + DEPARTED_LINGER, id, status(counters));
        let stays = [2, 3].map(|lingers| {
            departed.expire(Instant::START + DEPARTED_LINGER * lingers);
            departed.get(id).is_some()
        });
        assert_eq!(stays, [true, false]);
    }
}
