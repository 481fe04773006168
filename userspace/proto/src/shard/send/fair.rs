//! Sharing a binding bandwidth cap between streams, by deficit round robin.
//!
//! Each stream with a queue gets the same bytes in a turn, times its priority. A quiet stream thus
//! waits for one turn at most, and a burst only lengthens its own queue.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::copy::QueuedCopy;
use crate::tuning::send::{
    BACKLOG_BYTES_MIN, BACKLOG_DIVISOR, COPY_HEADER_BYTES, MODEST_COPIES, MODEST_QUEUE_MAX,
    QUEUED_COPIES_MAX, RELEASE_BYTES_MAX, RELEASE_DIVISOR, RESERVED_COPIES, SPARE_QUEUE_COPIES_MAX,
    SPARE_QUEUES_MAX, TURN_BYTES,
};
use crate::types::{DropReason, Drops, NodeId, StreamId};
use crate::wire::data::{OriginKey, Via};

/// The copies that wait for the bandwidth cap, by stream.
#[derive(Debug)]
pub(super) struct FairQueue {
    backlogs: FxHashMap<StreamId, Backlog>,
    /// The streams that have a backlog, in order of their turns.
    turns: VecDeque<StreamId>,
    /// Backlogs that have emptied, kept for their memory.
    spares: Vec<Backlog>,
    /// The copies in all the backlogs.
    len: usize,
    bytes_per_second: usize,
}

/// One stream's copies.
#[derive(Debug, Default)]
struct Backlog {
    copies: VecDeque<Waiting>,
    bytes: usize,
    /// What the stream has been granted in its turns and has not yet spent.
    deficit_bytes: usize,
}

#[derive(Debug)]
struct Waiting {
    to: NodeId,
    copy: QueuedCopy,
    bytes: usize,
}

impl FairQueue {
    pub(super) fn new(bits_per_second: NonZeroU64) -> Self {
        Self {
            backlogs: FxHashMap::default(),
            turns: VecDeque::new(),
            spares: Vec::new(),
            len: 0,
            bytes_per_second: (bits_per_second.get() / 8).try_into().unwrap_or(usize::MAX),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    pub(super) fn bytes_per_second(&self) -> usize {
        self.bytes_per_second
    }

    /// How long the backlog of `stream` will take, at an even part of the cap.
    pub(super) fn wait(&self, stream: StreamId) -> Duration {
        let bytes = self.backlogs.get(&stream).map_or(0, |it| it.bytes * self.turns.len());
        Duration::from_secs_f64(bytes as f64 / self.bytes_per_second.max(1) as f64)
    }

    /// Whether `stream` has queued enough to keep its part of the link busy.
    pub(super) fn is_backed_up(&self, stream: StreamId) -> bool {
        let enough = self.bytes_per_second / BACKLOG_DIVISOR / self.turns.len().max(1);
        self.backlogs.get(&stream).is_some_and(|it| it.bytes > enough.max(BACKLOG_BYTES_MIN))
    }

    /// Queues a copy. When the whole queue is full, only a stream with a modest backlog can add to
    /// it.
    pub(super) fn push(
        &mut self,
        to: NodeId,
        copy: QueuedCopy,
        payload_bytes: usize,
        drops: &Drops,
    ) {
        let even_part = MODEST_COPIES / (self.turns.len() + 1);
        let modest = if self.len < MODEST_QUEUE_MAX { even_part } else { 0 };
        let backlog = self.backlogs.entry(copy.key.stream).or_insert_with(|| {
            self.turns.push_back(copy.key.stream);
            self.spares.pop().unwrap_or_default()
        });
        if self.len >= QUEUED_COPIES_MAX && backlog.copies.len() >= modest.max(RESERVED_COPIES) {
            return drops.count(DropReason::SendQueueFull);
        }
        let bytes = payload_bytes + COPY_HEADER_BYTES;
        match copy.via {
            // A repair goes first, since a subscriber is held up until it arrives.
            Via::Repair(_) => backlog.copies.push_front(Waiting { to, copy, bytes }),
            _ => backlog.copies.push_back(Waiting { to, copy, bytes }),
        }
        backlog.bytes += bytes;
        self.len += 1;
    }

    /// Gives `send` the next few milliseconds' worth of copies.
    pub(super) fn release(
        &mut self,
        priority: impl Fn(OriginKey) -> u8,
        mut send: impl FnMut(NodeId, QueuedCopy),
    ) {
        let mut left =
            (self.bytes_per_second / RELEASE_DIVISOR).clamp(TURN_BYTES, RELEASE_BYTES_MAX);
        while left > 0
            && let Some(stream) = self.turns.pop_front()
            && let Some(backlog) = self.backlogs.get_mut(&stream)
        {
            let priority = backlog.copies.front().map_or(1, |next| priority(next.copy.key).max(1));
            backlog.deficit_bytes += TURN_BYTES * usize::from(priority);
            while let Some(Waiting { to, copy, bytes }) =
                backlog.copies.pop_front_if(|next| next.bytes <= backlog.deficit_bytes)
            {
                backlog.deficit_bytes -= bytes;
                backlog.bytes -= bytes;
                self.len -= 1;
                left = left.saturating_sub(bytes);
                send(to, copy);
            }
            if !backlog.copies.is_empty() {
                self.turns.push_back(stream);
            } else if let Some(backlog) = self.backlogs.remove(&stream)
                && self.spares.len() < SPARE_QUEUES_MAX
                && backlog.copies.capacity() <= SPARE_QUEUE_COPIES_MAX
            {
                self.spares.push(Backlog { deficit_bytes: 0, ..backlog });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::KEY;
    use crate::wire::data::Position;

    fn push(fair: &mut FairQueue, stream: u64, copies: usize, drops: &Drops) {
        let key = OriginKey { stream: StreamId(stream), ..KEY };
        let copy = QueuedCopy { key, position: Position::of(0), via: Via::Random };
        (0..copies).for_each(|_| fair.push(NodeId(1), copy, TURN_BYTES - COPY_HEADER_BYTES, drops));
    }

    #[test]
    fn streams_share_the_cap_by_priority_and_a_burst_drops_only_its_own_copies() {
        let (mut fair, drops) = (FairQueue::new(NonZeroU64::MIN), Drops::default());
        push(&mut fair, 1, QUEUED_COPIES_MAX + 10, &drops);
        push(&mut fair, 3, 300, &drops);
        assert_eq!(drops.get(DropReason::SendQueueFull), 10);
        assert!(fair.is_backed_up(StreamId(1)) && !fair.is_backed_up(StreamId(2)));

        let mut sent = [0; 4];
        for _ in 0..100 {
            fair.release(|key| key.stream.0 as u8, |_, copy| sent[copy.key.stream.0 as usize] += 1);
        }
        assert_eq!(sent, [0, 50, 0, 150]);
    }
}
