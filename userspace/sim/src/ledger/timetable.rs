//! When a publisher's messages are due.

use std::time::Duration;

use gravicast_proto::Instant;

use crate::scenario::Publish;

/// The most that one publisher's CPU allows, in messages a second. A guess.
pub(crate) const RATE_MAX: f64 = 2e6;

#[derive(Debug, Clone)]
pub(crate) struct Timetable {
    /// Messages a second, if the publisher is paced.
    rate: Option<f64>,
    burst: u64,
    count: u64,
    /// When the node reported the publisher ready, which is when the first message was due.
    start_at: Instant,
    stop_at: Instant,
}

impl Timetable {
    pub(crate) fn new(spec: &Publish) -> Self {
        Self {
            rate: spec.rate.map(|rate| rate.0),
            burst: spec.burst.map_or(1, |burst| burst.0 as u64),
            count: spec.count.unwrap_or(u64::MAX),
            start_at: Instant::NEVER,
            stop_at: spec.stop.map_or(Instant::NEVER, |stop| Instant::at(stop.0)),
        }
    }

    pub(crate) fn start(&mut self, now: Instant) {
        self.start_at = self.start_at.min(now);
    }

    pub(crate) fn stop(&mut self, now: Instant) {
        self.stop_at = self.stop_at.min(now);
    }

    /// When the publisher must next act: to send message `sequence`, or to close if that comes
    /// first. `None` if the publisher must close now.
    pub(crate) fn next_at(&self, sequence: u64, now: Instant) -> Option<Instant> {
        let seconds = (sequence - sequence % self.burst) as f64 / self.rate.unwrap_or(RATE_MAX);
        (sequence < self.count && now < self.stop_at)
            .then(|| (self.start_at + Duration::from_secs_f64(seconds)).min(self.stop_at))
    }

    /// The number of messages that were due before `time`, if the publisher is paced.
    pub(crate) fn due_before(&self, time: Instant) -> Option<u64> {
        let seconds = (time.min(self.stop_at) - self.start_at).as_secs_f64();
        let bursts = (seconds * self.rate? / self.burst as f64).ceil() as u64;
        Some(bursts.saturating_mul(self.burst).min(self.count))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_fall_due_in_bursts_from_the_start_to_the_stop() {
        let at = |millis| Instant::at(Duration::from_millis(millis));
        let spec = toml::from_str("stream = 's'\nrate = 10\nburst = 5\nstop = '3s'").unwrap();
        let mut timetable = Timetable::new(&spec);
        assert_eq!(timetable.due_before(at(2_000)), Some(0));
        timetable.start(at(1_000));
        let due = [500, 1_001, 1_500, 1_501, 9_000].map(|millis| timetable.due_before(at(millis)));
        assert_eq!(due, [0, 5, 5, 10, 20].map(Some));
        assert_eq!(timetable.next_at(7, at(1_000)), Some(at(1_500)));
        assert_eq!(timetable.next_at(7, at(3_000)), None);
    }
}
