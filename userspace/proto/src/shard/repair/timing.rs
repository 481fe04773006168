//! What requests are timed by: the round trip, patience with the parent, and how much may be asked
//! for at a time.

use std::time::Duration;

use crate::tuning::repair::{
    ANSWER_DELAY, JITTER, PATIENCE_GROWTH, PATIENCE_HALF_LIFE, PATIENCE_MAX, PATIENCE_MIN,
    REQUESTED_CUT_PAUSE, REQUESTED_RUMORS_FIRST, REQUESTED_RUMORS_MAX, REQUESTED_RUMORS_MIN,
    TIMEOUT_DEVIATIONS, TIMEOUT_MIN, TIMEOUT_ROUND_TRIPS,
};
use crate::types::Instant;

/// The time from a request to its answer, smoothed as in RFC 6298.
#[derive(Debug, Default)]
pub(super) struct RoundTrip(Option<Estimate>);

#[derive(Debug, Clone, Copy)]
struct Estimate {
    mean: Duration,
    deviation: Duration,
    shortest: Duration,
}

impl RoundTrip {
    pub(super) fn add_sample(&mut self, sample: Duration) {
        let sample = sample.min(PATIENCE_MAX);
        let first = Estimate { mean: sample, deviation: sample / 2, shortest: sample };
        let old = self.0.unwrap_or(first);
        self.0 = Some(Estimate {
            mean: (old.mean * 7 + sample) / 8,
            deviation: (old.deviation * 3 + old.mean.abs_diff(sample)) / 4,
            shortest: old.shortest.min(sample),
        });
    }

    /// The quickest answer so far.
    pub(super) fn shortest(&self) -> Duration {
        self.0.map_or(Duration::ZERO, |estimate| estimate.shortest)
    }

    /// How long an answer may take. Until one has come, that is judged by the round trip that the
    /// control plane has `probed`.
    pub(super) fn timeout(&self, probed: impl FnOnce() -> Option<Duration>) -> Duration {
        let measured =
            self.0.map(|estimate| estimate.mean + estimate.deviation * TIMEOUT_DEVIATIONS);
        measured.or_else(|| Some(probed()? * TIMEOUT_ROUND_TRIPS)).unwrap_or_default() + TIMEOUT_MIN
    }

    /// How long to wait before asking again, while packets spend `queued` in queues. It may be less
    /// than `timeout`, since round trips that were measured through a queue say little once that
    /// queue has drained.
    pub(super) fn retry(&self, timeout: Duration, queued: Duration) -> Duration {
        self.0.map_or(timeout, |estimate| {
            timeout.min(estimate.shortest * TIMEOUT_ROUND_TRIPS + queued + JITTER)
        })
    }
}

/// How many rumors may be asked for at a time. It is the congestion window of repairs, which no
/// pacer holds back at a relay.
#[derive(Debug)]
pub(super) struct Allowance {
    rumors: usize,
    cut_at: Instant,
}

impl Default for Allowance {
    fn default() -> Self {
        Self { rumors: REQUESTED_RUMORS_FIRST, cut_at: Instant::START }
    }
}

impl Allowance {
    /// An answer has come, and has taken `delay` longer than the quickest did.
    pub(super) fn note_answer(&mut self, delay: Duration) {
        if delay < ANSWER_DELAY.start {
            self.rumors = (self.rumors + 1).min(REQUESTED_RUMORS_MAX);
        } else if delay >= ANSWER_DELAY.end && self.rumors > REQUESTED_RUMORS_FIRST {
            self.rumors -= 1;
        }
    }

    /// The allowance of a member whose path was last `congested_at` that moment.
    pub(super) fn rumors(&mut self, congested_at: Option<Instant>) -> usize {
        if let Some(at) = congested_at.filter(|&at| at - self.cut_at >= REQUESTED_CUT_PAUSE) {
            let halved = (self.rumors / 2).clamp(REQUESTED_RUMORS_MIN, REQUESTED_RUMORS_FIRST);
            *self = Self { rumors: halved, cut_at: at };
        }
        self.rumors
    }
}

/// For how long a gap is asked of the parent alone. It grows each time that turning to others
/// proves to have been too early, and then fades.
#[derive(Debug, Default)]
pub(super) struct Patience {
    extra: Duration,
    grown_at: Instant,
}

impl Patience {
    pub(super) fn at(&self, now: Instant) -> Duration {
        let halvings = (now - self.grown_at).as_secs() / PATIENCE_HALF_LIFE.as_secs();
        PATIENCE_MIN + self.extra / (1 << halvings.min(31))
    }

    /// The parent has pushed a rumor that an escalated request had already brought. A burst of such
    /// rumors counts once.
    pub(super) fn note_too_early(&mut self, now: Instant) {
        if now - self.grown_at > PATIENCE_MIN {
            *self =
                Self { extra: (self.at(now) * PATIENCE_GROWTH).min(PATIENCE_MAX), grown_at: now };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::at_ms;

    #[test]
    fn patience_grows_once_for_a_burst_and_fades() {
        let mut patience = Patience::default();
        (0..5).for_each(|_| patience.note_too_early(at_ms(100)));
        assert_eq!(patience.at(at_ms(100)), PATIENCE_MIN * 3);
        assert_eq!(patience.at(at_ms(100) + PATIENCE_HALF_LIFE), PATIENCE_MIN * 2);
    }

    #[test]
    fn answers_through_a_queue_do_not_slow_the_retries_after_it_has_drained() {
        let mut round_trip = RoundTrip::default();
        [1, 200, 200, 200].into_iter().for_each(|ms| round_trip.add_sample(at_ms(ms).uptime()));
        let timeout = round_trip.timeout(|| None);
        assert!(timeout > Duration::from_millis(200));
        assert_eq!(round_trip.retry(timeout, Duration::ZERO), Duration::from_millis(2) + JITTER);
    }
}
