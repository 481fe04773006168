//! Waiting in short sleeps, so that a handle notices when its node has gone.

use std::time::{Duration, Instant};

/// The longest that a handle sleeps before it checks that its node still runs.
const SLEEP_MAX: Duration = Duration::from_millis(250);

/// A timeout, cut into sleeps. It reads the clock only once there is a need to sleep.
pub(super) struct Countdown {
    timeout: Duration,
    since: Option<Instant>,
}

impl Countdown {
    #[inline]
    pub(super) fn new(timeout: Duration) -> Self {
        Self { timeout, since: None }
    }

    /// How long to sleep now; `None` once the time is up.
    pub(super) fn next_sleep(&mut self) -> Option<Duration> {
        if self.timeout.is_zero() {
            return None;
        }
        let left = self.timeout.checked_sub(self.since.get_or_insert_with(Instant::now).elapsed());
        left.map(|left| left.min(SLEEP_MAX))
    }
}
