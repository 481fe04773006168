//! Flow control: a publisher's token bucket.
//!
//! The bucket is as deep as the group's smallest buffer. A rumor takes tokens, and gives them back
//! when the slowest member that keeps up has it, so no buffer has to evict what is still needed.
//! Between a low and a high mark the depth stays; below them it grows, and above them it is cut, as
//! in Rodrigues et al., Adaptive Gossip-Based Broadcast. The marks are on a rumor's age when its
//! tokens come back, which is the age at which that buffer could evict it, and on the part of that
//! age which it spent in a queue. Repairs add to the age but not to the queue, so random loss alone
//! cuts nothing until it endangers the deadline.

use std::collections::VecDeque;
use std::time::Duration;

use super::store;
use super::warm::fetch;
use crate::types::Instant;
use crate::wire::data::PAYLOAD_BYTES_MAX;

/// The depth to start with, which doubles each round trip until a queue shows. A member at the
/// floor rate takes two seconds over this, which the default deadline has room for.
const DEPTH_BYTES_FIRST: usize = 256 << 10;
/// The least depth, unless a buffer is smaller still.
const DEPTH_BYTES_MIN: usize = 8 << 10;
/// What the depth gains in a round trip while there is a queue: a packet or two.
const STEP_BYTES: usize = 2 << 10;

/// The high mark on the time in a queue; each low mark is half of its high one. A guess, above what
/// scheduling causes and below the queue of a slow link.
const QUEUED_MARK: Duration = Duration::from_millis(60);

/// The high mark on the age, over the least seen, is this part of the deadline: while there is a
/// queue, and while there is none.
const AGE_MARK_DIVISORS: [u32; 2] = [16, 4];
/// Bounds the first of those. A queue too short for its own mark overflows by then.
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

    pub(super) fn warm(&self) {
        self.out.front().into_iter().chain(self.out.back()).for_each(fetch);
    }

    pub(super) fn has_tokens(&self) -> bool {
        self.out.is_empty() || self.out_bytes < self.depth()
    }

    /// Whether so little is out that no depth could hold it back.
    pub(super) fn is_light(&self) -> bool {
        self.out_bytes < self.depth().min(DEPTH_BYTES_MIN) / 2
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
        queued: Duration,
        deadline: Duration,
    ) -> Instant {
        self.room_bytes = room_bytes;
        let (mut bytes, mut last_at) = (0, None);
        while let Some(taken) =
            self.out.pop_front_if(|it| it.index < floor || it.at + deadline <= now)
        {
            (bytes, last_at) = (bytes + taken.bytes, Some(taken.at));
        }
        // A light origin's beacons may be put off, so its rumors' ages say nothing of queues.
        let telling = !self.is_light();
        self.out_bytes -= bytes;
        if let Some(at) = last_at {
            let age = now - at;
            self.least_age = self.least_age.min(age);
            // With no queue, a bucket that is hardly used has no part in the age. Crashes in a large
            // tree cause such ages, and cuts for each would add up until a slow publisher had to wait.
            if telling && (!queued.is_zero() || self.pressed_at >= at) {
                self.adapt(now, age, bytes, self.strain(age, queued, deadline));
            }
        }
        self.out.front().map_or(Instant::NEVER, |oldest| oldest.at + deadline)
    }

    /// How a rumor that came back at `age` stands against the high marks, which are at 1.
    fn strain(&self, age: Duration, queued: Duration, deadline: Duration) -> f64 {
        let age_mark = match queued.is_zero() {
            false => (deadline / AGE_MARK_DIVISORS[0]).min(MARK_MAX),
            true => deadline / AGE_MARK_DIVISORS[1],
        };
        // No queue is longer than the age, whatever a member's clock has done.
        let by_queue = queued.min(age).div_duration_f64(QUEUED_MARK);
        by_queue.max((age - self.least_age).div_duration_f64(age_mark))
    }

    fn adapt(&mut self, now: Instant, age: Duration, freed_bytes: usize, strain: f64) {
        // Only a cut that has had time to show is followed by another.
        if strain > 1.0 && self.cut_at.is_none_or(|at| now - at > age * 2) {
            let kept = (0.75 / strain).max(0.25);
            self.depth_bytes = ((self.depth() as f64 * kept) as usize).max(DEPTH_BYTES_MIN);
            self.cut_at = Some(now);
        } else if strain < 1.0 && now - self.pressed_at <= age.max(MARK_MAX) {
            // Equal steps up and proportional steps down bring several publishers to equal rates.
            let step = match self.cut_at {
                None if strain < 0.5 => self.depth_bytes,
                _ if strain < 0.15 => (self.depth_bytes / 8).max(STEP_BYTES),
                _ => STEP_BYTES,
            };
            self.depth_bytes = (self.depth_bytes + (freed_bytes * step).div_ceil(self.depth_bytes))
                .min(self.room_bytes.max(DEPTH_BYTES_FIRST));
        }
    }

    fn depth(&self) -> usize {
        self.depth_bytes.min(self.room_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_reports_with_no_queue_never_make_a_slow_publisher_wait() {
        let (room_bytes, deadline) = (4 << 20, Duration::from_secs(5));
        let mut flow = Flow::new(Instant::START, room_bytes);
        let mut floor = 0;
        for index in 0..2_000 {
            let now = Instant::at(Duration::from_millis(50 * index));
            assert!(flow.has_tokens(), "rumor {index}");
            flow.take(now, index, store::cost(64));
            // After a prompt start the slowest member is three seconds behind.
            floor = if index < 10 { index + 1 } else { floor.max(index.saturating_sub(60)) };
            flow.refill(now, floor, room_bytes, Duration::ZERO, deadline);
        }
    }
}
