//! Measuring the queue on the way to this node, which tells congestion from random loss.
//!
//! A beacon carries its origin's age by the sender's clock. The difference from our own clock is
//! constant but for the time in flight, so its excess over the least seen is time spent in queues.

use std::time::Duration;

use crate::types::{Instant, NodeId};

/// A shorter delay is put down to rounding, jitter and scheduling.
const NOISE: Duration = Duration::from_millis(10);

/// A queue of this length is congestion, which lasts until there has been none for `CALM`.
const CONGESTED: Duration = Duration::from_millis(25);
const CALM: Duration = Duration::from_millis(300);

/// How long a measurement holds. A full queue may drop several beacons in a row.
const FRESH: Duration = Duration::from_millis(500);

/// The least difference rises by this part of the time that passes, since clocks drift.
const DRIFT_DIVISOR: f64 = 5_000.0;

/// A queueing delay, and when it was measured.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Queued(Duration, Instant);

impl Queued {
    /// Zero if there is no queue to speak of.
    pub(super) fn at(self, now: Instant) -> Duration {
        if self.0 >= NOISE && now - self.1 < FRESH { self.0 } else { Duration::ZERO }
    }
}

/// The delay of one origin's beacons.
#[derive(Debug, Default)]
pub(super) struct Delay {
    sender: Option<NodeId>,
    least_seconds: f64,
    /// What other origins showed of the queue when the least was seen, and which it thus hides.
    hidden: Duration,
    last_excess: Duration,
    pub(super) queued: Queued,
    /// The first and the last sign of the latest congestion.
    congestion: (Instant, Instant),
}

impl Delay {
    /// How long the congestion has lasted; zero if there is none.
    pub(super) fn congested_for(&self, now: Instant) -> Duration {
        let (first, last) = self.congestion;
        if now - last < CALM + self.queued.0 { last - first } else { Duration::ZERO }
    }

    /// No queue is longer than a round trip through it. What seemed longer was a clock's drift.
    pub(super) fn bound(&mut self, now: Instant, round_trip: Duration) {
        // A real queue may have drained since an older beacon.
        if now - self.queued.1 < CONGESTED && self.last_excess > round_trip * 4 + CONGESTED {
            self.least_seconds += (self.last_excess - round_trip).as_secs_f64();
            (self.last_excess, self.queued.0) = (round_trip, self.queued.0.min(round_trip));
        }
    }

    /// Takes a beacon. `longest` is the longest queue that any origin has shown lately.
    pub(super) fn observe(
        &mut self,
        now: Instant,
        sender: NodeId,
        origin_age: Duration,
        longest: &mut Queued,
    ) {
        let seconds = now.uptime().as_secs_f64() - origin_age.as_secs_f64();
        self.least_seconds += (now - self.queued.1).as_secs_f64() / DRIFT_DIVISOR;
        if self.sender.replace(sender) != Some(sender) || seconds < self.least_seconds {
            (self.least_seconds, self.hidden) = (seconds, longest.at(now));
        }
        let excess = Duration::from_secs_f64((seconds - self.least_seconds).clamp(0.0, 60.0));
        // One late beacon is no queue.
        let own = excess.min(std::mem::replace(&mut self.last_excess, excess));
        if own + Duration::from_millis(1) >= longest.0 || now - longest.1 > FRESH / 5 {
            *longest = Queued(own, now);
        }
        self.queued = Queued((own + self.hidden).min(longest.0), now);
        if self.queued.0 >= CONGESTED {
            let (first, last) = self.congestion;
            self.congestion = (if now - last < CALM + self.queued.0 { first } else { now }, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds `delay` the beacons of 100 ms, each `flight_ms` on its way. Returns the queue in ms.
    fn feed(delay: &mut Delay, from_ms: u64, flight_ms: u64, longest: &mut Queued) -> u128 {
        let mut now = Instant::START;
        for sent_ms in (from_ms..from_ms + 100).step_by(25) {
            now = Instant::at(Duration::from_millis(sent_ms + flight_ms));
            delay.observe(now, NodeId(1), Duration::from_millis(7_000 + sent_ms), longest);
        }
        (delay.queued.at(now) + Duration::from_micros(500)).as_millis()
    }

    #[test]
    fn a_long_path_is_no_queue_and_a_latecomer_sees_the_queue_that_stood_before_it() {
        let (mut first, mut late, mut longest) = Default::default();
        assert_eq!(feed(&mut first, 0, 150, &mut longest), 0);
        assert_eq!(feed(&mut first, 100, 230, &mut longest), 80);
        assert_eq!(feed(&mut late, 175, 230, &mut longest), 80);
        assert_eq!(feed(&mut late, 500, 150, &mut longest), 0);
    }
}
