//! How long a publisher's node holds messages back for company: first in an open rumor, and then,
//! for smaller shares, as gathered copies.
//!
//! The linger runs from the rumor before, so on a quiet stream it has passed already. Under random
//! loss it is the next rumor that shows a member its gap, so a thin stream then finishes rumors
//! more often. A thicker one does not: it would give up full packets just when the network is short
//! of them.

use std::time::Duration;

use crate::tuning::batching::{GATHER_DEADLINE_DIVISOR, GATHER_DIVISOR, LINGER, LINGER_UNDER_LOSS};
use crate::tuning::publish::{LOSSY_FOR, RATE_SMOOTHING, THIN_BYTES};
use crate::types::Instant;

/// The waits of one publisher.
#[derive(Debug, Default)]
pub(super) struct Linger {
    /// When the last rumor was finished.
    finished_at: Instant,
    gather_until: Instant,
    lossy_until: Instant,
    /// The bytes of the latest rumors and the time that they took, each a fading sum.
    bytes: u32,
    time: Duration,
}

impl Linger {
    /// When the open rumor is due.
    pub(super) fn end(&self, now: Instant) -> Instant {
        self.finished_at + self.length(now)
    }

    /// Until when the copies of the last rumor may gather.
    pub(super) fn gather_until(&self) -> Instant {
        self.gather_until
    }

    /// Notes that a rumor was finished which lives for `deadline`. Its copies may gather only if it
    /// followed the rumor before closely, since the next is then likely to come in time.
    pub(super) fn note_rumor(&mut self, now: Instant, payload_bytes: usize, deadline: Duration) {
        let pause = now - self.finished_at;
        self.note_part(now, payload_bytes);
        let wait = self.length(now).min(deadline / GATHER_DEADLINE_DIVISOR) / GATHER_DIVISOR;
        self.gather_until = if pause < wait { now + wait } else { now };
    }

    /// Notes a further part of a split message, whose copies wait as long as its first part's.
    pub(super) fn note_part(&mut self, now: Instant, payload_bytes: usize) {
        let pause = now - std::mem::replace(&mut self.finished_at, now);
        self.bytes = self.bytes - self.bytes / RATE_SMOOTHING + payload_bytes as u32;
        self.time = self.time - self.time / RATE_SMOOTHING + pause.min(LINGER * RATE_SMOOTHING);
    }

    /// A member has asked for rumors. `has_room` says whether the network could take more packets.
    pub(super) fn note_request(&mut self, now: Instant, has_room: bool) {
        self.lossy_until = if has_room { now + LOSSY_FOR } else { Instant::START };
    }

    fn length(&self, now: Instant) -> Duration {
        let is_thin = || LINGER * self.bytes < self.time * THIN_BYTES;
        if now < self.lossy_until && is_thin() { LINGER_UNDER_LOSS } else { LINGER }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::{DEADLINE, at_ms};

    #[test]
    fn only_a_thin_stream_on_a_lossy_network_with_room_finishes_rumors_sooner() {
        let length = |bytes_a_millisecond, has_room, later| {
            let (mut linger, mut now) = (Linger::default(), Instant::START);
            for _ in 0..50 {
                now = now + LINGER;
                linger.note_rumor(now, bytes_a_millisecond, DEADLINE);
            }
            linger.note_request(now, has_room);
            linger.length(now + later)
        };
        assert_eq!(length(325, true, Duration::ZERO), LINGER_UNDER_LOSS);
        assert_eq!(length(1_300, true, Duration::ZERO), LINGER);
        assert_eq!(length(325, false, Duration::ZERO), LINGER);
        assert_eq!(length(325, true, LOSSY_FOR), LINGER);
    }

    #[test]
    fn copies_gather_only_while_rumors_follow_each_other_closely() {
        let (mut linger, now) = (Linger::default(), at_ms(100));
        linger.note_rumor(now, 100, DEADLINE);
        assert_eq!(linger.gather_until(), now);
        linger.note_rumor(now, 100, DEADLINE);
        assert_eq!(linger.gather_until(), now + LINGER / GATHER_DIVISOR);
    }
}
