//! How much this node takes on as a relay.
//!
//! A relay cannot slow the stream, but it can leave more of the work to others: with fewer
//! branches, each answers for more members. A node whose uplink or cap is strained halves its
//! branches. If that is not enough, it asks to be excused from relaying.

use std::time::Duration;

use crate::tuning::congestion::{
    BRANCH_RECOVERY, EXCUSE_FIRST, EXCUSE_MAX, FEWEST_BRANCHES, PLEA_PAUSE, QUEUE_FALLING,
    QUEUE_MARK, STRAIN_PAUSE_MAX, TRICKLE_COPIES, WEAK_AFTER, WEAK_LOAD,
};
use crate::tuning::spread::{FAIR_LOAD, LOAD_RUMORS, PARTIAL_STRIPE_BRANCHES, STRIPE_BRANCHES_MAX};
use crate::types::Instant;

/// One shard's duty, for all its streams.
#[derive(Debug)]
pub(crate) struct Duty {
    /// The most branches at `cut_at`. They recover from then on.
    branches: usize,
    cut_at: Instant,
    /// The most branches that a stripe has had since.
    used: usize,
    /// The copies that it has relayed since then.
    copies: usize,
    /// The copies that this node has lately relayed for each rumor that came in a stripe.
    load: f32,
    /// The queue that caused the last cut, and when the next may follow.
    queue: Duration,
    look_at: Instant,
    /// Since when the fewest branches have not been few enough.
    strained_since: Instant,
    excused_until: Instant,
    /// How long the last excuse was.
    excuse: Duration,
}

impl Default for Duty {
    fn default() -> Self {
        Self {
            branches: STRIPE_BRANCHES_MAX,
            cut_at: Instant::START,
            used: 0,
            copies: 0,
            load: 0.0,
            queue: Duration::ZERO,
            look_at: Instant::START,
            strained_since: Instant::START,
            excused_until: Instant::START,
            excuse: Duration::ZERO,
        }
    }
}

impl Duty {
    /// The most branches that this node gives a stripe.
    pub(crate) fn branches_max(&self, now: Instant) -> usize {
        let regained = (now - self.cut_at).as_millis() as u64 / BRANCH_RECOVERY.as_millis() as u64;
        (self.branches as u64 + regained).min(STRIPE_BRANCHES_MAX as u64) as usize
    }

    /// The branches for a stripe of a stream that has outgrown the view. There some members are in
    /// many more views than others, and so are made relays more often. They even that out by taking
    /// fewer branches.
    pub(crate) fn fair_branches(&self) -> usize {
        let (fewest, most) = PARTIAL_STRIPE_BRANCHES.into_inner();
        let spare = (FAIR_LOAD.end - self.load) / (FAIR_LOAD.end - FAIR_LOAD.start);
        fewest + ((most - fewest) as f32 * spare.clamp(0.0, 1.0)) as usize
    }

    /// For how much longer this node wants to relay nothing.
    pub(crate) fn excused_for(&self, now: Instant) -> Duration {
        self.excused_until - now
    }

    /// Notes that this node has relayed a rumor of a stripe to so many `branches`, which may be none.
    #[inline]
    pub(crate) fn note_relayed(&mut self, branches: usize) {
        self.load += (branches as f32 - self.load) / LOAD_RUMORS;
        (self.used, self.copies) = (self.used.max(branches), self.copies + branches);
    }

    /// What this node relays waits in a `queue` on its own side.
    pub(crate) fn note_strain(&mut self, now: Instant, queue: Duration) {
        if now < self.look_at || now < self.excused_until || self.used == 0 {
            return;
        }
        let is_recent = now - self.look_at < STRAIN_PAUSE_MAX;
        let before = std::mem::replace(&mut self.queue, queue);
        self.look_at = now + (queue * 2).clamp(PLEA_PAUSE, STRAIN_PAUSE_MAX);
        if is_recent && queue < before.mul_f64(QUEUE_FALLING) {
            return;
        }
        let allowed = self.branches_max(now);
        let copies_a_second =
            std::mem::take(&mut self.copies) as f32 / (now - self.cut_at).as_secs_f32();
        // Complaints of a trickle come too seldom to bring the branches down one by one.
        if queue >= QUEUE_MARK
            && copies_a_second < TRICKLE_COPIES
            && now - self.cut_at < EXCUSE_FIRST
        {
            return self.excuse(now);
        }
        let used = std::mem::take(&mut self.used).min(allowed);
        (self.branches, self.cut_at) =
            (if queue < QUEUE_MARK { (used / 2).max(1) } else { 1 }, now);
        // In a stream that is too fast for every link, all relays are strained for a moment. A weak
        // one is strained although it sends little, or for longer than its origin takes to slow down.
        if !is_recent || allowed > FEWEST_BRANCHES {
            self.strained_since = now;
        }
        if allowed <= FEWEST_BRANCHES
            && (self.load < WEAK_LOAD || now - self.strained_since >= WEAK_AFTER)
        {
            self.excuse(now);
        }
    }

    /// Asks to relay nothing for a while: the longer, the more often that has been needed lately.
    pub(crate) fn excuse(&mut self, now: Instant) {
        if now >= self.excused_until {
            let is_relapse = now - self.excused_until < self.excuse.max(EXCUSE_FIRST);
            let doubled = if is_relapse { self.excuse * 2 } else { Duration::ZERO };
            self.excuse = doubled.clamp(EXCUSE_FIRST, EXCUSE_MAX);
            self.excused_until = now + self.excuse;
            (self.branches, self.cut_at) = (1, self.excused_until);
        }
    }
}
