//! When each packet is let go.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

/// The switch ports by which a packet enters and leaves.
pub(crate) type Path = (u32, u32);

/// Holds each packet for the delay and a random part of the jitter.
///
/// Packets on one path keep their order, as they do when jitter comes from queues along the way.
pub(crate) struct DelayLine<T> {
    delay: Duration,
    jitter: Duration,
    /// By due time, and then by order of arrival.
    held: BTreeMap<(Instant, u64), T>,
    arrivals: u64,
    last_due: HashMap<Path, Instant>,
}

impl<T> DelayLine<T> {
    pub(crate) fn new(delay: Duration, jitter: Duration) -> Self {
        Self { delay, jitter, held: BTreeMap::new(), arrivals: 0, last_due: HashMap::new() }
    }

    pub(crate) fn push(&mut self, now: Instant, path: Path, packet: T) {
        let drawn = now + self.delay + self.jitter.mul_f64(fastrand::f64());
        let due = self.last_due.entry(path).or_insert(drawn);
        *due = drawn.max(*due);
        self.arrivals += 1;
        self.held.insert((*due, self.arrivals), packet);
    }

    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.held.first_key_value().map(|(&(due, _), _)| due)
    }

    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<T> {
        self.held.first_entry().filter(|first| first.key().0 <= now).map(|first| first.remove())
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    const DELAY: Duration = Duration::from_millis(20);
    const JITTER: Duration = Duration::from_millis(10);

    #[test]
    fn packets_leave_spread_between_the_delay_and_the_delay_plus_the_jitter() {
        let (mut line, start) = (DelayLine::new(DELAY, JITTER), Instant::now());
        (0..1000).for_each(|port| line.push(start, (0, port), ()));
        let mut leave_by = |time| iter::from_fn(|| line.pop_due(start + time)).count();
        assert_eq!(leave_by(DELAY - Duration::from_nanos(1)), 0);
        let first_half = leave_by(DELAY + JITTER / 2);
        assert!((350..650).contains(&first_half), "{first_half}");
        assert_eq!(first_half + leave_by(DELAY + JITTER), 1000);
        assert_eq!(line.next_due(), None);
    }

    #[test]
    fn packets_on_one_path_keep_their_order() {
        let (mut line, start) = (DelayLine::new(DELAY, JITTER), Instant::now());
        (0..1000).for_each(|number| line.push(start, (1, 2), number));
        assert!(iter::from_fn(|| line.pop_due(start + DELAY + JITTER)).eq(0..1000));
    }
}
