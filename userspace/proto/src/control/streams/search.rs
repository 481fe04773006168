//! When each stream asks the directory for its other members.
//!
//! The pauses between a stream's lookups double, so a stream that has found itself costs little.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::Rng as _;

use crate::tuning::cluster::{
    LOOKUP_JITTER, LOOKUP_PAUSE_MAX, LOOKUP_PAUSE_MIN, LOOKUP_PAUSE_UNANSWERED_MAX,
};
use crate::types::{Instant, Rng, StreamId};

/// One stream's lookups.
#[derive(Default)]
pub(super) struct Search {
    due_at: Instant,
    pause: Duration,
    answered: bool,
}

impl Search {
    pub(super) fn is_answered(&self) -> bool {
        self.answered
    }

    pub(super) fn note_answer(&mut self) {
        self.answered = true;
    }
}

/// The time of every stream's next lookup.
#[derive(Default)]
pub(super) struct SearchTimers(BTreeSet<(Instant, StreamId)>);

impl SearchTimers {
    /// Makes a lookup due at once, as when this node has joined a stream or changed its subgroup.
    pub(super) fn restart(&mut self, now: Instant, id: StreamId, search: &mut Search) {
        search.pause = LOOKUP_PAUSE_MIN;
        self.set(id, search, now);
    }

    /// A stream has had its turn, and waits for the next.
    pub(super) fn postpone(
        &mut self,
        now: Instant,
        id: StreamId,
        search: &mut Search,
        rng: &mut Rng,
    ) {
        let at = now + search.pause.mul_f64(rng.random_range(LOOKUP_JITTER));
        let longest = if search.answered { LOOKUP_PAUSE_MAX } else { LOOKUP_PAUSE_UNANSWERED_MAX };
        search.pause = (search.pause * 2).clamp(LOOKUP_PAUSE_MIN, longest);
        self.set(id, search, at);
    }

    pub(super) fn cancel(&mut self, id: StreamId, search: &Search) {
        self.0.remove(&(search.due_at, id));
    }

    /// The stream whose lookup is most overdue.
    pub(super) fn due(&self, now: Instant) -> Option<StreamId> {
        self.0.first().filter(|&&(at, _)| at <= now).map(|&(_, id)| id)
    }

    fn set(&mut self, id: StreamId, search: &mut Search, at: Instant) {
        self.cancel(id, search);
        search.due_at = at;
        self.0.insert((at, id));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::rng;

    #[test]
    fn lookups_stay_frequent_until_one_is_answered() {
        let (mut timers, mut search) = (SearchTimers::default(), Search::default());
        let (now, id) = (Instant::START, StreamId(1));
        timers.restart(now, id, &mut search);
        (0..10).for_each(|_| timers.postpone(now, id, &mut search, &mut rng()));
        assert_eq!(timers.due(now + LOOKUP_PAUSE_UNANSWERED_MAX), Some(id));
        search.note_answer();
        (0..10).for_each(|_| timers.postpone(now, id, &mut search, &mut rng()));
        assert_eq!([2, 1].map(|part| timers.due(now + LOOKUP_PAUSE_MAX / part)), [None, Some(id)]);
    }
}
