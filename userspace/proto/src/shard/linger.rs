//! How long a rumor stays open for more messages.
//!
//! The wait runs from the rumor before, so on a quiet stream it has passed already. Under random loss
//! it is the next rumor that shows a member its gap, so a thin stream then seals more often. A
//! thicker one does not: it would give up full packets just when the network is short of them.

use std::time::Duration;

use crate::tuning::batching::{LINGER, LINGER_UNDER_LOSS};
use crate::types::Instant;

/// How long a request is taken for a sign of loss.
const LOSSY_FOR: Duration = Duration::from_millis(250);

/// A stream is thin if it publishes less than this in the usual wait: about a third of a packet.
const THIN_BYTES: u32 = 512;

/// The rumors over which a stream's rate is smoothed.
const SMOOTHING: u32 = 8;

#[derive(Debug, Default)]
pub(super) struct Linger {
    sealed_at: Instant,
    lossy_until: Instant,
    /// The bytes of the latest rumors and the time that they took, each a fading sum.
    bytes: u32,
    time: Duration,
}

impl Linger {
    pub(super) fn length(&self, now: Instant) -> Duration {
        let is_thin = || LINGER * self.bytes < self.time * THIN_BYTES;
        if now < self.lossy_until && is_thin() { LINGER_UNDER_LOSS } else { LINGER }
    }

    /// When the open rumor is due.
    pub(super) fn end(&self, now: Instant) -> Instant {
        self.sealed_at + self.length(now)
    }

    /// Returns the time since the rumor before.
    pub(super) fn note_seal(&mut self, now: Instant, payload_bytes: usize) -> Duration {
        let gap = now - std::mem::replace(&mut self.sealed_at, now);
        self.bytes = self.bytes - self.bytes / SMOOTHING + payload_bytes as u32;
        self.time = self.time - self.time / SMOOTHING + gap.min(LINGER * SMOOTHING);
        gap
    }

    /// A member has asked for rumors. `has_room` says whether the network could take more packets.
    pub(super) fn note_request(&mut self, now: Instant, has_room: bool) {
        self.lossy_until = if has_room { now + LOSSY_FOR } else { Instant::START };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_thin_stream_on_a_lossy_network_with_room_seals_sooner() {
        let length = |bytes_a_millisecond, has_room, later| {
            let (mut linger, mut now) = (Linger::default(), Instant::START);
            for _ in 0..50 {
                now = now + LINGER;
                linger.note_seal(now, bytes_a_millisecond);
            }
            linger.note_request(now, has_room);
            linger.length(now + later)
        };
        assert_eq!(length(325, true, Duration::ZERO), LINGER_UNDER_LOSS);
        assert_eq!(length(1_300, true, Duration::ZERO), LINGER);
        assert_eq!(length(325, false, Duration::ZERO), LINGER);
        assert_eq!(length(325, true, LOSSY_FOR), LINGER);
    }
}
