//! When a new publisher or subscription is ready.
//!
//! It is once every live peer that it concerns has acknowledged it, and we have that peer's interests
//! as of then. A wildcard subscriber joins on seeing a publisher, so its answer already counts it in.

use std::time::Duration;

use super::{Control, Notice};
use crate::types::{Instant, StreamId};

/// The longest wait. By then a peer that does not answer is a suspect, and is not waited for.
const WAIT_MAX: Duration = Duration::from_secs(3);

pub(super) struct Waiter {
    notice: Notice,
    stream: StreamId,
    /// The version of our interests that has it.
    version: u64,
    /// It is a wildcard, and the first answers may show it streams, which it must then be known in.
    may_join: bool,
    until: Instant,
}

impl Control {
    pub(super) fn await_peers(&mut self, stream: StreamId, notice: Notice) {
        let (version, until) = (self.interests.version(), self.now + WAIT_MAX);
        let wildcards = &self.wildcards.local;
        let may_join = matches!(&notice, Notice::SubscriptionReady(id) if wildcards.contains(id));
        self.waiting.push_back(Waiter { notice, stream, version, may_join, until });
        self.look_up_now(stream);
        self.announce_ready();
    }

    pub(super) fn announce_ready(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let (now, partial) = (self.now, self.is_partial());
        // In a large cluster somebody is always being met, so only the stream's own search counts.
        let live = self.peers.iter().filter(|peer| !peer.contact.suspect && !peer.sync.excused);
        let settled = if self.door.is_dialling(self.peers.len() == 0) && !partial {
            None
        } else {
            let versions = live.map(|peer| peer.sync.settled.filter(|_| peer.introduced));
            versions.min().unwrap_or(Some(u64::MAX))
        };
        let is_ready = |waiter: &mut Waiter| {
            if waiter.may_join && settled >= Some(waiter.version) {
                (waiter.may_join, waiter.version) = (false, self.interests.version());
            }
            let stream = self.streams.get(&waiter.stream);
            let found = stream.is_none_or(|s| s.search.answered && !s.view.is_expecting(now));
            let sought = !self.door.is_seeking();
            waiter.until <= now
                || (settled >= Some(waiter.version) && (!partial || (found && sought)))
        };
        while let Some(waiter) = self.waiting.pop_front_if(is_ready) {
            if self.stale_soon.remove(&waiter.stream) {
                self.stale.insert(waiter.stream);
            }
            self.notices.push_back(waiter.notice);
        }
    }
}
