//! How late a stripe may be without being lost.
//!
//! Neighbouring rumors come by different relays, so a gap is more often a rumor on its way than a
//! loss. A gap is asked for once it has been open for longer than first copies have lately taken to
//! close one.

use std::time::Duration;

use crate::tuning::repair::{
    LATENESS_A_SUBGROUP, LATENESS_FIRST, LATENESS_HALF_LIFE, LATENESS_MARGIN_DIVISOR, LATENESS_MAX,
    LATENESS_MIN, LATENESS_PAUSE,
};
use crate::types::{Instant, Plan};

/// A fading maximum of how long one origin's gaps stay open by themselves.
#[derive(Debug, Default)]
pub(super) struct Lateness {
    peak: Duration,
    peak_at: Instant,
    /// The most that has been allowed in advance.
    expected: Duration,
}

impl Lateness {
    /// Allows for the hops by which stripes differ under `plan`, until they have shown how late they are.
    #[inline]
    pub(super) fn expect(&mut self, now: Instant, plan: &Plan) {
        let expected = match plan.complete {
            true => LATENESS_A_SUBGROUP * plan.subgroups.len().saturating_sub(1) as u32,
            false => LATENESS_FIRST,
        };
        if expected > self.expected {
            self.expected = expected;
            self.note_late(now, expected.min(LATENESS_FIRST));
        }
    }

    /// How long a gap is left alone.
    pub(super) fn allowance(&self, now: Instant) -> Duration {
        let peak = self.peak(now);
        peak + peak / LATENESS_MARGIN_DIVISOR + LATENESS_MIN
    }

    /// A first copy has closed a gap that was `open_for` so long.
    pub(super) fn note_late(&mut self, now: Instant, open_for: Duration) {
        if open_for > self.peak(now) {
            (self.peak, self.peak_at) = (open_for.min(LATENESS_MAX), now);
        }
    }

    /// A first copy has come after a request brought the same rumor. A burst of those counts once.
    pub(super) fn note_too_early(&mut self, now: Instant) {
        if now - self.peak_at >= LATENESS_PAUSE {
            self.note_late(now, self.allowance(now));
        }
    }

    fn peak(&self, now: Instant) -> Duration {
        let (age, half_life) = ((now - self.peak_at).as_micros(), LATENESS_HALF_LIFE.as_micros());
        self.peak / (1 << (age as u64 / half_life as u64).min(31))
    }
}
