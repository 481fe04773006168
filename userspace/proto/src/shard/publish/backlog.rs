//! The rumors that are published and stored, but not yet sent.
//!
//! A publisher that waits has hardly any. One that never waits has as many as the network has not
//! had room for. A burst is sent whole, late as it may be. When the backlog grows stale, the origin
//! lowers its *ceiling*: the share of its rumors that it sends at all. Tickets pick them, so every
//! member knows which not to await, and those with small shares lose nothing.

use std::time::Duration;

use crate::shard::store::{Extent, RumorLog, StoredRumor};
use crate::shard::utility::{UNSENT, utility};
use crate::tuning::congestion::{
    CATCH_UP, CEILING_MIN, CEILING_PERIOD, CEILING_PERIOD_MAX, CEILING_RUMORS, CEILING_STEPS,
    FRESH_DEADLINE_DIVISOR, FRESH_UNDER_OVERLOAD, OVERLOAD_AFTER_BURSTS,
};
use crate::types::{Instant, Share};
use crate::wire::data::Position;

/// One local publisher's place in its own log.
#[derive(Debug)]
pub(super) struct Backlog {
    /// The first rumor that has been neither sent nor shed, and the number of its first message.
    next: Position,
    sequence: u64,
    ceiling: Share,
    /// When the ceiling last moved, how old the first rumor was then, and how many have been sent
    /// since.
    moved_at: Instant,
    age_then: Duration,
    sent_since: usize,
    /// Since when rumors have been waiting.
    stood_since: Option<Instant>,
}

impl Default for Backlog {
    fn default() -> Self {
        let (next, sequence, moved_at, age_then, sent_since, stood_since) = Default::default();
        Self { next, sequence, ceiling: Share::ALL, moved_at, age_then, sent_since, stood_since }
    }
}

impl Backlog {
    /// Whether all up to `extent` has been sent or shed.
    pub(super) fn is_empty(&self, extent: Extent) -> bool {
        self.next >= extent.next
    }

    /// The index of the first rumor that waits, and the number of its first message.
    pub(super) fn head(&self) -> (u64, u64) {
        (self.next.index(), self.sequence)
    }

    pub(super) fn ceiling(&self) -> Share {
        self.ceiling
    }

    /// The first rumor that waits, if the log still holds any.
    #[inline]
    pub(super) fn front<'a>(&self, log: &'a RumorLog) -> Option<&'a StoredRumor> {
        log.get(log.seek(self.next))
    }

    /// Moves past `rumor`. Returns how many messages before it had left the log unsent.
    #[inline]
    pub(super) fn pass(&mut self, rumor: &StoredRumor) -> u64 {
        let next = rumor.position.next(rumor.parts);
        let messages = if next.part() == 0 { rumor.count.into() } else { 0 };
        let before = std::mem::replace(&mut self.sequence, rumor.sequence + messages);
        self.next = next;
        rumor.sequence.saturating_sub(before)
    }

    /// Notes that nothing waits up to `extent`. Returns how many messages had left the log unsent.
    #[inline]
    pub(super) fn clear(&mut self, extent: Extent) -> u64 {
        (self.next, self.stood_since) = (extent.next, None);
        let before = std::mem::replace(&mut self.sequence, extent.next_sequence);
        extent.next_sequence.saturating_sub(before)
    }

    /// Notes that a rumor was sent.
    pub(super) fn note_sent(&mut self) {
        self.sent_since += 1;
    }

    /// Moves the ceiling by the utility of the first rumor that waits, which is `age` old. The lower
    /// that is, the faster the backlog is worked down. The ceiling moves in small steps, because a
    /// member judges what to await by the latest one that it has heard.
    #[inline]
    pub(super) fn weigh(&mut self, now: Instant, age: Duration, deadline: Duration) {
        let elapsed = now - self.moved_at;
        let is_due = elapsed >= CEILING_PERIOD && self.sent_since >= CEILING_RUMORS;
        if self.next.part() > 0 || !(is_due || elapsed >= CEILING_PERIOD_MAX) {
            return;
        }
        let was_clear = self.stood_since.is_none();
        let fresh = fresh_for(now - *self.stood_since.get_or_insert(now), deadline);
        let age_then = std::mem::replace(&mut self.age_then, age);
        (self.moved_at, self.sent_since) = (now, 0);
        let factor = if was_clear {
            CEILING_STEPS.end.powf(elapsed.div_duration_f64(CEILING_PERIOD))
        } else if age <= fresh && self.ceiling == Share::ALL {
            1.0
        } else {
            // The seconds of the stream that are passed in a second, and that should be.
            let speed = (elapsed + age_then).saturating_sub(age).div_duration_f64(elapsed);
            let aim = CATCH_UP.end
                - (CATCH_UP.end - CATCH_UP.start) * utility(UNSENT, age, fresh).powf(0.25);
            (speed / aim).sqrt().clamp(CEILING_STEPS.start, CEILING_STEPS.end)
        };
        self.ceiling = Share::from_fraction((self.ceiling.fraction() * factor).max(CEILING_MIN));
    }
}

/// For how long a rumor keeps its utility, in a backlog that has `stood` so long. A burst is worth
/// sending late, but the backlog of an overload that lasts is only delay.
fn fresh_for(stood: Duration, deadline: Duration) -> Duration {
    let in_burst = deadline / FRESH_DEADLINE_DIVISOR;
    if stood < in_burst * OVERLOAD_AFTER_BURSTS {
        in_burst
    } else {
        FRESH_UNDER_OVERLOAD.min(in_burst)
    }
}
