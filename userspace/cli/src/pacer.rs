//! Holds a sender to a rate.
//!
//! Message `n` is due `n / rate` after the start, so errors of sleep do not add up. Messages go in
//! equal bursts, so a late wake-up does not spill a message or two into a packet of their own. A
//! sender that was held up catches up, but only so far: a long stall does not turn into a flood.

use std::thread;
use std::time::{Duration, Instant};

use crate::stop;

/// A rumor stays open for about this long, so waking more often would only cost CPU.
const TICK: Duration = Duration::from_millis(1);

/// How much of a stall is made up for. A guess: longer than a busy host keeps a process waiting.
const CATCH_UP: Duration = Duration::from_millis(250);

/// The most messages handed out at once, so that a sender far behind still checks for signals.
const BATCH_MAX: u64 = 4096;

/// A schedule of evenly spaced messages.
pub(crate) struct Pacer {
    per_second: f64,
    start: Instant,
    sent: u64,
    /// How many messages go together: those of one tick.
    burst: u64,
    /// Which message of a burst, counted from 0, sets the time at which the whole burst goes.
    cue: u64,
    catch_up: Duration,
}

impl Pacer {
    pub(crate) fn new(per_second: f64, now: Instant) -> Self {
        let burst = ((per_second * TICK.as_secs_f64()).ceil() as u64).clamp(1, BATCH_MAX);
        Self { per_second, start: now, sent: 0, burst, cue: 0, catch_up: CATCH_UP }
    }

    /// A schedule that never slips and is never early, so that a measurement can hold a stall
    /// against the sender.
    pub(crate) fn strict(per_second: f64, now: Instant) -> Self {
        let pacer = Self::new(per_second, now);
        Self { cue: pacer.burst - 1, catch_up: Duration::MAX, ..pacer }
    }

    /// Sleeps until messages are due, and says how many. The count is 0 only after a signal.
    pub(crate) fn wait(&mut self) -> usize {
        while !stop::requested() {
            match self.take(Instant::now()) {
                Ok(count) => return count,
                Err(sleep) => thread::sleep(sleep.min(stop::CHECK_PERIOD)),
            }
        }
        0
    }

    /// Gives up the turns that went by while there was nothing to send, for `idle` up to `now`.
    pub(crate) fn forgo(&mut self, now: Instant, idle: Duration) {
        if idle > TICK {
            self.start += now.saturating_duration_since(self.next_due()).min(idle);
        }
    }

    /// Takes the messages that are due, or says how long to sleep first.
    fn take(&mut self, now: Instant) -> Result<usize, Duration> {
        let due = self.next_due();
        if due > now {
            return Err(due - now);
        }
        self.start += (now - due).saturating_sub(self.catch_up);
        let behind = ((now - due).min(self.catch_up).as_secs_f64() * self.per_second) as u64;
        let count = (behind / self.burst + 1).min(BATCH_MAX / self.burst) * self.burst;
        self.sent += count;
        Ok(count as usize)
    }

    fn next_due(&self) -> Instant {
        self.start + Duration::from_secs_f64((self.sent + self.cue) as f64 / self.per_second)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_wake_ups_do_not_add_up() {
        for rate in [0.5, 3.0, 20_000.0, 1e6] {
            let start = Instant::now();
            let (mut pacer, mut now, mut sent) = (Pacer::new(rate, start), start, 0);
            while sent <= (rate * 10.0) as usize {
                match pacer.take(now) {
                    Ok(count) => {
                        assert!(count as f64 <= 1.0 + rate * 0.002, "a burst of {count}");
                        sent += count;
                    }
                    Err(sleep) => now += sleep + Duration::from_micros(300),
                }
            }
            assert!(((now - start).as_secs_f64() - 10.0).abs() < 0.002, "at {rate}");
        }
    }

    #[test]
    fn bursts_are_whole_and_a_strict_one_is_never_early() {
        let start = Instant::now();
        let at = |micros| start + Duration::from_micros(micros);
        let mut pacer = Pacer::new(20_000.0, start);
        assert_eq!(
            [0, 1_300, 3_100].map(|micros| pacer.take(at(micros))),
            [Ok(20), Ok(20), Ok(40)]
        );
        let mut strict = Pacer::strict(20_000.0, start);
        assert!(strict.take(at(900)).is_err());
        assert_eq!(strict.take(at(1_000)), Ok(20));
    }

    #[test]
    fn a_stall_is_made_up_only_in_part_and_idle_time_not_at_all() {
        let start = Instant::now();
        let mut pacer = Pacer::new(1_000.0, start);
        assert_eq!(pacer.take(start + Duration::from_secs(60)), Ok(251));
        let later = start + Duration::from_secs(120);
        pacer.forgo(later, Duration::from_secs(60));
        assert_eq!(pacer.take(later), Ok(1));
    }
}
