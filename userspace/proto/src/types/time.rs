//! Time as a node sees it. Nodes share no clock, so an instant never goes on the wire.

use std::ops::{Add, Sub};
use std::time::Duration;

/// A point on one node's monotonic clock, counted from that node's start.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Instant(u64);

impl Instant {
    /// The moment that the node started.
    pub const START: Self = Self(0);
    /// Later than anything that happens.
    pub const NEVER: Self = Self(u64::MAX);

    /// The instant at which the node has run for `uptime`.
    pub fn at(uptime: Duration) -> Self {
        Self::START + uptime
    }

    /// How long the node had run at this instant.
    pub fn uptime(self) -> Duration {
        Duration::from_nanos(self.0)
    }

    /// The next multiple of `period`, so that unrelated timers fire together.
    pub(crate) fn aligned(self, period: Duration) -> Self {
        Self(self.0.checked_next_multiple_of(nanos(period)).unwrap_or(self.0))
    }
}

fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

/// Saturates at [`Instant::NEVER`].
impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

/// Saturates at [`Instant::START`].
impl Sub<Duration> for Instant {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(nanos(duration)))
    }
}

/// Saturates at zero.
impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}
