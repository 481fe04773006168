//! Telling a member or a subscriber that is slow from one that is too slow to wait for.
//!
//! A publisher waits for whoever has a backlog and works it off at the minimum rate, or at the rate
//! that the stream declares. Anyone slower is left behind, so that it cannot stall the rest.

use crate::tuning::feedback::{
    DECLARED_RATE_MARGIN, LAG_PERIOD, LAG_PROBATION, MINIMUM_BYTES_PER_SECOND,
};
use crate::types::{Instant, Share};

/// Running totals of what a node has received, or a subscription has taken.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Progress {
    messages: u64,
    bytes: u64,
}

impl Progress {
    pub(super) fn add(&mut self, messages: u16, bytes: usize) {
        self.messages += u64::from(messages);
        self.bytes += bytes as u64;
    }
}

/// Judges whether one member or subscriber keeps up with one origin.
#[derive(Debug, Default)]
pub(super) struct LagDetector {
    /// While there is a backlog: when the period being watched began, and the progress by then.
    watched: Option<(Instant, Progress)>,
    is_behind: bool,
    backlog_at: Instant,
}

impl LagDetector {
    /// Whether the member or subscriber is left behind, so that nobody should wait for it.
    pub(super) fn is_behind(&self) -> bool {
        self.is_behind
    }

    /// There is no backlog, which ends being left behind at once.
    pub(super) fn reset(&mut self) {
        *self = Self::default();
    }

    /// There is no backlog, which ends being left behind only after a probation. A member's backlog
    /// also vanishes whenever its peers give up on it for a moment.
    pub(super) fn note_no_backlog(&mut self, now: Instant) {
        if !self.is_behind || now - self.backlog_at >= LAG_PROBATION {
            self.reset();
        }
    }

    /// There is a backlog, at a taker of `share` that has made `progress` so far. `declared_rate`
    /// is the stream's in messages a second, or zero.
    pub(super) fn note_backlog(
        &mut self,
        now: Instant,
        progress: Progress,
        share: Share,
        declared_rate: u32,
    ) {
        self.backlog_at = now;
        let (since, before) = *self.watched.get_or_insert((now, progress));
        if now - since >= LAG_PERIOD {
            let scale = (now - since).as_secs_f64() * share.fraction();
            let (made, needed) = match declared_rate {
                0 => (progress.bytes - before.bytes, MINIMUM_BYTES_PER_SECOND as f64),
                rate => {
                    (progress.messages - before.messages, DECLARED_RATE_MARGIN * f64::from(rate))
                }
            };
            self.is_behind = (made as f64) < needed * scale;
            self.watched = Some((now, progress));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A detector that has seen a backlog for one period, in which so much was taken.
    fn watched(messages: u16, bytes: usize, share: f64, declared_rate: u32) -> LagDetector {
        let (mut lag, mut progress) = (LagDetector::default(), Progress::default());
        for now in [Instant::START, Instant::START + LAG_PERIOD] {
            lag.note_backlog(now, progress, Share::from_fraction(share), declared_rate);
            progress.add(messages, bytes);
        }
        lag
    }

    #[test]
    fn the_rate_to_keep_up_with_is_the_declared_or_the_minimum_times_the_share() {
        assert!(watched(1, MINIMUM_BYTES_PER_SECOND / 2, 1.0, 0).is_behind());
        assert!(!watched(1, MINIMUM_BYTES_PER_SECOND / 2, 0.25, 0).is_behind());
        assert!(watched(70, 1 << 30, 1.0, 100).is_behind());
        assert!(!watched(90, 1, 1.0, 100).is_behind());
    }

    #[test]
    fn a_member_that_was_left_behind_is_waited_for_only_after_its_probation() {
        let mut lag = watched(0, 0, 1.0, 0);
        lag.note_no_backlog(Instant::START + LAG_PROBATION);
        assert!(lag.is_behind());
        lag.note_no_backlog(Instant::START + LAG_PERIOD + LAG_PROBATION);
        assert!(!lag.is_behind());
    }
}
