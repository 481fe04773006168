//! Letting a busy source's input gather.
//!
//! Waking a thread costs the waker several microseconds, which is far more than a message does. So
//! while a source is busy the worker looks at it on a timer and does not ask to be woken. A lone
//! arrival is handled at once; only one that closely follows another brings on a nap.

use std::time::Duration;

use gravicast_proto::Instant;

/// With the timer's slack, a third of the millisecond for which a busy rumor may stay open.
pub(super) const NAP: Duration = Duration::from_micros(250);

/// In a flood, where CPU time is what limits the rate. It gave about a tenth more on two shared cores.
const FLOOD_NAP: Duration = Duration::from_millis(1);

/// Whether one source is busy.
#[derive(Debug, Default)]
pub(super) struct Nap {
    arrived_at: Instant,
    end: Instant,
}

impl Nap {
    pub(super) fn note_arrival(&mut self, now: Instant) {
        if now - self.arrived_at < 2 * NAP {
            self.end = now + NAP;
        }
        self.arrived_at = now;
    }

    pub(super) fn note_flood(&mut self, now: Instant) {
        (self.arrived_at, self.end) = (now, now + FLOOD_NAP);
    }

    /// When to look at the source again; `None` if it should wake the worker.
    pub(super) fn end(&self, now: Instant) -> Option<Instant> {
        (now < self.end).then_some(self.end)
    }
}
