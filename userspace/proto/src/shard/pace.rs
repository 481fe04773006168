//! Telling a member or a reader that is slow from one that is too slow to wait for.

use std::time::Duration;

use crate::types::{Instant, Share};

/// The least rate that holds a publisher back, unless the stream declares one. It is a guess:
/// about a megabit a second, which any link or reader in working order beats.
const FLOOR_BYTES_PER_SECOND: f64 = 128.0 * 1_024.0;

/// How long a laggard is watched before it is judged. Shorter would catch a reader that only
/// waited for its disk.
pub(super) const PERIOD: Duration = Duration::from_secs(1);

/// How long a member that was left behind must be without a backlog before it is waited for. A guess.
const PROBATION: Duration = Duration::from_secs(5);

/// Running totals of what was received or read.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Progress {
    messages: u64,
    bytes: u64,
}

impl Progress {
    pub(super) fn add(&mut self, messages: u16, bytes: usize) {
        self.messages += u64::from(messages);
        self.bytes += bytes as u64;
    }
}

#[derive(Debug, Default)]
pub(super) struct Pace {
    /// The start of the period being watched, while there is a backlog.
    watched: Option<(Instant, Progress)>,
    behind: bool,
    lagged_at: Instant,
}

impl Pace {
    /// Whether nobody should wait for it.
    pub(super) fn is_behind(&self) -> bool {
        self.behind
    }

    pub(super) fn caught_up(&mut self) {
        *self = Self::default();
    }

    /// As [`Self::caught_up`], but a member that was left behind must stay clear for a while. Its
    /// backlog also vanishes whenever its peers give up on it for a moment.
    pub(super) fn clear(&mut self, now: Instant) {
        if !self.behind || now - self.lagged_at >= PROBATION {
            self.caught_up();
        }
    }

    /// Notes that there is a backlog, at a taker of `share` that has made `progress` so far.
    pub(super) fn lag(
        &mut self,
        now: Instant,
        progress: Progress,
        share: Share,
        declared_rate: u32,
    ) {
        self.lagged_at = now;
        let (since, before) = *self.watched.get_or_insert((now, progress));
        if now - since >= PERIOD {
            let scale = (now - since).as_secs_f64() * share.fraction();
            self.behind = match declared_rate {
                0 => ((progress.bytes - before.bytes) as f64) < FLOOR_BYTES_PER_SECOND * scale,
                // With a margin, or a member that just keeps up would fall behind by chance.
                rate => {
                    ((progress.messages - before.messages) as f64) < 0.8 * f64::from(rate) * scale
                }
            };
            self.watched = Some((now, progress));
        }
    }
}
