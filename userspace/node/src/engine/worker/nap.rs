//! Letting a busy source's input gather.
//!
//! Waking a thread costs the waker several microseconds, which is far more than a message does. So
//! while a source is busy the worker looks at it on a timer and does not ask to be woken. A lone
//! arrival is handled at once; only one that closely follows another brings on a nap.

use std::time::Duration;

use gravicast_proto::Instant;

/// With the timer's slack, a third of the millisecond for which a busy rumor may stay open.
pub(super) const NAP: Duration = Duration::from_micros(250);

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

    /// When to look at the source again; `None` if it should wake the worker.
    pub(super) fn end(&self, now: Instant) -> Option<Instant> {
        (now < self.end).then_some(self.end)
    }
}
