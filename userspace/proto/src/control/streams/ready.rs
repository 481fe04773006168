//! When a new publisher or subscription is ready.
//!
//! It is ready once every live peer that it concerns has acknowledged it, and this node has that
//! peer's interests as of then. A wildcard subscriber joins a stream on seeing a publisher, so its
//! acknowledgement already counts it in.

use std::collections::VecDeque;

use super::table::StreamTable;
use crate::control::api::Notice;
use crate::control::outputs::Outputs;
use crate::control::peers::Peers;
use crate::tuning::streams::READY_WAIT_MAX;
use crate::types::{Instant, StreamId};

/// The publishers and subscriptions that are not ready yet, oldest first.
#[derive(Default)]
pub(super) struct Readiness(VecDeque<Waiter>);

struct Waiter {
    notice: Notice,
    stream: StreamId,
    /// The version of this node's interests that the peers must have.
    version: u64,
    /// The waiter is a wildcard. The first answers may show it streams to join, and the peers must
    /// then learn of that too.
    may_join: bool,
    until: Instant,
}

/// How far the peers have come with this node's interests.
#[derive(Clone, Copy)]
struct Progress {
    /// This node's latest version.
    stated: u64,
    /// The latest version that is synced with every peer; `None` while there are peers to meet.
    synced: Option<u64>,
}

impl Readiness {
    /// Holds `notice` back until the peers have `version`.
    pub(super) fn wait(
        &mut self,
        now: Instant,
        notice: Notice,
        stream: StreamId,
        version: u64,
        may_join: bool,
    ) {
        self.0.push_back(Waiter { notice, stream, version, may_join, until: now + READY_WAIT_MAX });
    }

    /// Gives out the notices of the waiters that are ready, with their streams' plans.
    pub(super) fn announce(
        &mut self,
        now: Instant,
        streams: &mut StreamTable,
        peers: &Peers,
        out: &mut Outputs,
    ) {
        if self.0.is_empty() {
            return;
        }
        let progress =
            Progress { stated: peers.interests().version(), synced: peers.synced_version() };
        // Beyond the view, the peers may not be the stream's members, so its search must end too.
        let has_found_members = |streams: &StreamTable, id| {
            let searched = streams.get(id).is_none_or(|stream| stream.has_found_members(now));
            !peers.table().is_partial() || (searched && !peers.is_seeking())
        };
        while let Some((id, notice)) =
            self.pop_ready(now, progress, |id| has_found_members(streams, id))
        {
            streams.hurry_plan(id);
            out.notify(notice);
        }
    }

    /// The oldest waiter's stream and notice, if it is ready or has waited long enough.
    fn pop_ready(
        &mut self,
        now: Instant,
        progress: Progress,
        has_found_members: impl FnOnce(StreamId) -> bool,
    ) -> Option<(StreamId, Notice)> {
        let is_ready = |waiter: &mut Waiter| {
            if waiter.may_join && progress.synced >= Some(waiter.version) {
                (waiter.may_join, waiter.version) = (false, progress.stated);
            }
            waiter.until <= now
                || (progress.synced >= Some(waiter.version) && has_found_members(waiter.stream))
        };
        self.0.pop_front_if(is_ready).map(|waiter| (waiter.stream, waiter.notice))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::SubscriptionId;

    #[test]
    fn a_wildcard_also_waits_for_the_streams_that_it_joined_but_nothing_waits_for_good() {
        let (mut readiness, start) = (Readiness::default(), Instant::START);
        for id in [1, 2] {
            readiness.wait(
                start,
                Notice::SubscriptionReady(SubscriptionId(id)),
                StreamId(1),
                1,
                true,
            );
        }
        let mut is_ready = |now, synced, found| {
            readiness.pop_ready(now, Progress { stated: 2, synced }, |_| found).is_some()
        };
        assert!(!is_ready(start, Some(1), true) && !is_ready(start, Some(2), false));
        assert!(is_ready(start, Some(2), true));
        assert!(!is_ready(start, None, true) && is_ready(start + READY_WAIT_MAX, None, false));
    }
}
