//! Flow control: a publisher's token bucket.
//!
//! The bucket is as deep as the group's smallest buffer. A rumor takes tokens, and gives them back
//! when the slowest member that keeps up has it, so no buffer has to evict what is still needed.
//! The age of a rumor at that moment, which is the age at which that buffer could evict it, trims
//! the depth between a low and a high mark, as in Rodrigues et al., Adaptive Gossip-Based Broadcast.
//! Random loss is repaired in a few round trips and hardly moves that age. A queue does.

use std::collections::VecDeque;
use std::time::Duration;

use super::store;
use crate::Instant;
use crate::wire::data::PAYLOAD_BYTES_MAX;

/// The depth to start with, which doubles each round trip until a queue shows. A member at the
/// floor rate takes two seconds over this, which the default deadline has room for.
const DEPTH_BYTES_FIRST: usize = 256 << 10;
/// The least depth, unless a buffer is smaller still.
const DEPTH_BYTES_MIN: usize = 8 << 10;

/// The high mark is this part of the deadline above the least age seen, up to a bound. The low
/// mark is half way there.
const MARK_DIVISOR: u32 = 16;
const MARK_MAX: Duration = Duration::from_millis(300);

#[derive(Debug)]
pub(super) struct Flow {
    /// The rumors that hold tokens, oldest first.
    out: VecDeque<Taken>,
    out_bytes: usize,
    depth_bytes: usize,
    /// The group's smallest buffer.
    room_bytes: usize,
    least_age: Duration,
    /// When the depth was last cut; `None` while it still doubles.
    cut_at: Option<Instant>,
    /// When the depth last came near to mattering.
    pressed_at: Instant,
}

#[derive(Debug)]
struct Taken {
    index: u64,
    bytes: usize,
    at: Instant,
}

impl Flow {
    pub(super) fn new(now: Instant, room_bytes: usize) -> Self {
        Self {
            out: VecDeque::new(),
            out_bytes: 0,
            depth_bytes: DEPTH_BYTES_FIRST,
            room_bytes,
            least_age: Duration::MAX,
            cut_at: None,
            pressed_at: now,
        }
    }

    pub(super) fn has_tokens(&self) -> bool {
        self.out.is_empty() || self.out_bytes < self.depth()
    }

    pub(super) fn take(&mut self, now: Instant, index: u64, bytes: usize) {
        self.out.push_back(Taken { index, bytes, at: now });
        self.out_bytes += bytes;
        if self.out_bytes > self.depth() / 3 {
            self.pressed_at = now;
        }
    }

    /// After how many rumors a member should report: often while the bucket may run dry.
    pub(super) fn stride(&self, now: Instant) -> u32 {
        let rumor_bytes = self.out.back().map_or(store::cost(PAYLOAD_BYTES_MAX), |last| last.bytes);
        let reports = if now - self.pressed_at < MARK_MAX { 6 } else { 2 };
        (self.depth() / rumor_bytes / reports).max(1) as u32
    }

    /// Gives back the tokens of all before `floor`, and of what has expired. Returns when the
    /// next will expire.
    pub(super) fn refill(
        &mut self,
        now: Instant,
        floor: u64,
        room_bytes: usize,
        deadline: Duration,
    ) -> Instant {
        self.room_bytes = room_bytes;
        let (mut bytes, mut last_at) = (0, None);
        while let Some(taken) =
            self.out.pop_front_if(|it| it.index < floor || it.at + deadline <= now)
        {
            (bytes, last_at) = (bytes + taken.bytes, Some(taken.at));
        }
        self.out_bytes -= bytes;
        if let Some(at) = last_at {
            self.adapt(now, now - at, bytes, (deadline / MARK_DIVISOR).min(MARK_MAX));
        }
        self.out.front().map_or(Instant::NEVER, |oldest| oldest.at + deadline)
    }

    fn adapt(&mut self, now: Instant, age: Duration, freed_bytes: usize, mark: Duration) {
        self.least_age = self.least_age.min(age);
        let queued = age - self.least_age;
        // Only a cut that has had time to show is followed by another.
        if queued > mark && self.cut_at.is_none_or(|at| now - at > age) {
            self.depth_bytes = (self.depth() / 10 * 7).max(DEPTH_BYTES_MIN);
            self.cut_at = Some(now);
        } else if queued < mark / 2 && now - self.pressed_at <= age.max(mark) {
            // Equal steps up and proportional steps down bring several publishers to equal rates.
            let step = (self.room_bytes / 32).min(self.depth_bytes).max(DEPTH_BYTES_MIN);
            let gain = self.cut_at.map_or(freed_bytes, |_| freed_bytes * step / self.depth_bytes);
            self.depth_bytes =
                (self.depth_bytes + gain).min(self.room_bytes.max(DEPTH_BYTES_FIRST));
        }
    }

    fn depth(&self) -> usize {
        self.depth_bytes.min(self.room_bytes)
    }
}
