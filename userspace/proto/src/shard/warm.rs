//! Fetching a stream's state into the cache, all at once.
//!
//! With thousands of streams, each message finds its stream cold, and would miss the cache some
//! twenty times in a row. These reads depend on little, so the processor waits for them together.

use std::hint::black_box;

use super::origin::Origin;
use super::stream::Membership;

impl Origin {
    pub(super) fn warm(&self) {
        let ends = [0, self.store.len().wrapping_sub(1)].map(|slot| self.store.get(slot));
        black_box(ends.map(|held| held.map(|held| (held.position, held.payload.len()))));
        let cursor = self.cursors.first().map(|cursor| (cursor.index(), cursor.pace.is_behind()));
        black_box((cursor, self.gaps.next(), self.deadline, self.timer, self.pace.is_behind()));
        self.runs.warm();
        self.beacons.warm();
        if let Some(publisher) = &self.publisher {
            publisher.warm();
        }
    }
}

impl Membership {
    pub(super) fn warm(&self) {
        let subscriber = self.subscribers.first().map(|subscriber| subscriber.share);
        let subgroup = self.plan.subgroups.first().map(|subgroup| subgroup.step);
        black_box((
            subscriber,
            subgroup,
            self.counters.published.get(),
            self.counters.copies_sent.get(),
        ));
    }
}
