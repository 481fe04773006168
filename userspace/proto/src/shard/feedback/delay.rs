//! Measuring the queue on the way to this node, which tells congestion from random loss.
//!
//! A beacon carries its origin's age by the sender's clock. The offset between that age and this
//! node's clock is constant but for the beacon's time in flight. So whatever an offset has above
//! the smallest that was seen, the beacon spent in queues.

use std::time::Duration;

use crate::tuning::feedback::{
    CLOCK_DRIFT_DIVISOR, CONGESTION_CALM, LONGEST_QUEUE_MEMORY, QUEUE_CONGESTED, QUEUE_MAX,
    QUEUE_MEMORY, QUEUE_NOISE, QUEUE_ROUND_TRIPS_MAX,
};
use crate::types::{Instant, NodeId};

/// A time in queues, and when it was measured.
#[derive(Debug, Clone, Copy, Default)]
struct Measurement {
    queued: Duration,
    at: Instant,
}

impl Measurement {
    /// Zero if the queue is too short to speak of, or the measurement too old.
    fn as_of(self, now: Instant) -> Duration {
        let counts = self.queued >= QUEUE_NOISE && now - self.at < QUEUE_MEMORY;
        if counts { self.queued } else { Duration::ZERO }
    }
}

/// The longest queue that any of a shard's origins has shown lately. An origin that starts while a
/// queue stands cannot see that queue in its own beacons, and learns of it from here.
#[derive(Debug, Default)]
pub(crate) struct LongestQueue(Measurement);

/// The queue that one origin's beacons show.
#[derive(Debug, Default)]
pub(super) struct QueueDelay {
    /// The parent whose beacons are measured. Another parent has another path.
    sender: Option<NodeId>,
    smallest_offset_seconds: f64,
    /// The queue that stood when the smallest offset was seen, and which that offset thus hides.
    hidden: Duration,
    /// How far the last beacon's offset was above the smallest.
    last_excess: Duration,
    latest: Measurement,
    /// The first and the last sign of the latest congestion.
    congested_since: Instant,
    congested_at: Instant,
}

impl QueueDelay {
    /// How long packets queue on their way here.
    pub(super) fn queued(&self, now: Instant) -> Duration {
        self.latest.as_of(now)
    }

    /// How long the congestion has lasted; zero if there is none.
    pub(super) fn congested_for(&self, now: Instant) -> Duration {
        if self.is_congested(now) {
            self.congested_at - self.congested_since
        } else {
            Duration::ZERO
        }
    }

    /// Corrects the measure by a request's `round_trip`. No queue is longer than a round trip
    /// through it, so what seemed much longer was the drift of a clock.
    pub(super) fn bound(&mut self, now: Instant, round_trip: Duration) {
        // The last beacon must be recent, since a real queue may have drained after an older one.
        let is_recent = now - self.latest.at < QUEUE_CONGESTED;
        if is_recent && self.last_excess > round_trip * QUEUE_ROUND_TRIPS_MAX + QUEUE_CONGESTED {
            self.smallest_offset_seconds += (self.last_excess - round_trip).as_secs_f64();
            self.last_excess = round_trip;
            self.latest.queued = self.latest.queued.min(round_trip);
        }
    }

    /// Takes a beacon from `sender`, which says that the origin is `origin_age` old.
    pub(super) fn observe(
        &mut self,
        now: Instant,
        sender: NodeId,
        origin_age: Duration,
        LongestQueue(longest): &mut LongestQueue,
    ) {
        let offset = now.uptime().as_secs_f64() - origin_age.as_secs_f64();
        self.smallest_offset_seconds += (now - self.latest.at).as_secs_f64() / CLOCK_DRIFT_DIVISOR;
        if self.sender.replace(sender) != Some(sender) || offset < self.smallest_offset_seconds {
            (self.smallest_offset_seconds, self.hidden) = (offset, longest.as_of(now));
        }
        let excess = (offset - self.smallest_offset_seconds).clamp(0.0, QUEUE_MAX.as_secs_f64());
        let excess = Duration::from_secs_f64(excess);
        // One late beacon is no queue, so it takes two in a row.
        let own = excess.min(std::mem::replace(&mut self.last_excess, excess));
        // Ages on the wire are whole milliseconds, so a queue that is one shorter is the same
        // queue.
        let is_longest = own + Duration::from_millis(1) >= longest.queued;
        if is_longest || now - longest.at > LONGEST_QUEUE_MEMORY {
            *longest = Measurement { queued: own, at: now };
        }
        self.latest = Measurement { queued: (own + self.hidden).min(longest.queued), at: now };
        if self.latest.queued >= QUEUE_CONGESTED {
            if !self.is_congested(now) {
                self.congested_since = now;
            }
            self.congested_at = now;
        }
    }

    fn is_congested(&self, now: Instant) -> bool {
        now - self.congested_at < CONGESTION_CALM + self.latest.queued
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds `delay` the beacons of 100 ms, each `flight_ms` on its way. Returns the queue in ms.
    fn feed(
        delay: &mut QueueDelay,
        from_ms: u64,
        flight_ms: u64,
        longest: &mut LongestQueue,
    ) -> u128 {
        let mut now = Instant::START;
        for sent_ms in (from_ms..from_ms + 100).step_by(25) {
            now = Instant::at(Duration::from_millis(sent_ms + flight_ms));
            delay.observe(now, NodeId(1), Duration::from_millis(7_000 + sent_ms), longest);
        }
        (delay.queued(now) + Duration::from_micros(500)).as_millis()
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
