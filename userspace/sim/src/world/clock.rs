//! A node's clock, which starts with the node and need not keep the world's time.

use std::time::Duration;

use gravicast_proto::Instant;

const MILLION: i128 = 1_000_000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Clock {
    /// The world's time and the node's when the rate was last set.
    set_at: (Instant, Instant),
    fast_ppm: i64,
}

impl Clock {
    pub(super) fn start(now: Instant, fast_ppm: i64) -> Self {
        Self { set_at: (now, Instant::START), fast_ppm }
    }

    pub(super) fn set_drift(&mut self, now: Instant, fast_ppm: i64) {
        *self = Self { set_at: (now, self.read(now)), fast_ppm };
    }

    /// What the clock shows at the world's time `now`.
    pub(super) fn read(&self, now: Instant) -> Instant {
        self.set_at.1 + scale(now - self.set_at.0, MILLION + i128::from(self.fast_ppm), MILLION)
    }

    /// The world's time at which the clock will have reached `local`.
    pub(super) fn when(&self, local: Instant) -> Instant {
        if local == Instant::NEVER {
            return local;
        }
        self.set_at.0 + scale(local - self.set_at.1, MILLION, MILLION + i128::from(self.fast_ppm))
    }
}

/// Multiplies `duration` by `times / over`. The result is rounded up, so that a timer never fires
/// before its time.
fn scale(duration: Duration, times: i128, over: i128) -> Duration {
    if times == over {
        return duration;
    }
    let nanos = (duration.as_nanos() as i128 * times + over - 1) / over;
    Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX))
}
