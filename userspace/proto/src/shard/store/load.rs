//! Counting the origins that have been active lately, and the heavy ones among them.

use crate::tuning::store::LOAD_PERIOD;
use crate::types::Instant;

/// What one origin has added to the store in one period.
#[derive(Debug, Default)]
pub(super) struct OriginLoad {
    period_end: Instant,
    bytes: usize,
}

#[derive(Debug, Clone, Copy, Default)]
struct Census {
    /// The origins that added anything.
    active: usize,
    /// The origins that added much.
    heavy: usize,
}

/// A shard's origins in the latest period and the one before it.
#[derive(Debug, Default)]
pub(super) struct Load {
    period_end: Instant,
    current: Census,
    previous: Census,
}

impl Load {
    /// Notes that an origin has added `bytes`. It is heavy once it passes `heavy_bytes` in a
    /// period.
    pub(super) fn add(
        &mut self,
        now: Instant,
        origin: &mut OriginLoad,
        bytes: usize,
        heavy_bytes: usize,
    ) {
        let period_end = now.aligned(LOAD_PERIOD);
        if period_end != self.period_end {
            let follows = period_end - self.period_end <= LOAD_PERIOD;
            let previous = if follows { self.current } else { Census::default() };
            *self = Self { period_end, current: Census::default(), previous };
        }
        if origin.period_end != period_end {
            *origin = OriginLoad { period_end, bytes: 0 };
            self.current.active += 1;
        }
        if origin.bytes <= heavy_bytes && origin.bytes + bytes > heavy_bytes {
            self.current.heavy += 1;
        }
        origin.bytes += bytes;
    }

    /// How many origins have had a rumor lately.
    pub(super) fn active_origins(&self, now: Instant) -> usize {
        if self.is_stale(now) { 0 } else { self.current.active.max(self.previous.active) }
    }

    /// How many origins were heavy when the last rumor came.
    pub(super) fn heavy_origins(&self) -> usize {
        self.current.heavy.max(self.previous.heavy)
    }

    /// Whether no origin has been heavy lately.
    pub(super) fn is_calm(&self, now: Instant) -> bool {
        self.heavy_origins() == 0 || self.is_stale(now)
    }

    fn is_stale(&self, now: Instant) -> bool {
        now > self.period_end + LOAD_PERIOD
    }
}
