//! Letting a busy input gather: a client's messages, or the network's packets.
//!
//! Waking a thread costs the waker several microseconds, which is far more than a message does. So
//! while an input is busy the worker looks at it on a timer and does not ask to be woken. A lone
//! arrival is handled at once; only an arrival that closely follows another brings on a nap.

use std::time::Duration;

use gravicast_proto::Instant;
use gravicast_proto::tuning::batching::{FLOOD_NAP, NAP};

/// Packets that come further apart than this are too few for a nap to save a wake-up.
const PACKET_GAP_MAX: Duration = Duration::from_micros(100);

/// Whether one input is busy, and until when the worker leaves it alone.
#[derive(Debug, Default)]
pub(super) struct Nap {
    arrived_at: Instant,
    end: Instant,
    /// The smoothed time between packets.
    gap: Duration,
}

impl Nap {
    /// Notes that a client has rung its bell, for any number of messages.
    pub(super) fn note_arrival(&mut self, now: Instant) {
        if now - self.arrived_at < 2 * NAP {
            self.end = now + NAP;
        }
        self.arrived_at = now;
    }

    pub(super) fn note_packets(&mut self, now: Instant, count: usize) {
        let gap = ((now - self.arrived_at) / count as u32).min(FLOOD_NAP);
        (self.arrived_at, self.gap) = (now, (self.gap * 7 + gap) / 8);
        if self.gap < PACKET_GAP_MAX {
            self.end = now + NAP;
        }
    }

    pub(super) fn note_flood(&mut self, now: Instant) {
        (self.arrived_at, self.end) = (now, now + FLOOD_NAP);
    }

    /// When to look at the input again; `None` if its next arrival should wake the worker.
    pub(super) fn end(&self, now: Instant) -> Option<Instant> {
        (now < self.end).then_some(self.end)
    }
}
