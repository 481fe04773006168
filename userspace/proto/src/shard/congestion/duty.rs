//! How much this node takes on as a relay.
//!
//! A relay cannot slow the stream, but it can leave more of the work to others. One whose uplink or
//! cap is strained *rests*: it asks to be passed over until its queue has drained. Beyond the view
//! it has too many parents to ask in time, so there it also halves its branches, each of which then
//! answers for more members. A relay that is far too weak asks to be *excused* for seconds, and
//! comes back on *probation*, one branch at a time.

use std::time::Duration;

use crate::tuning::congestion::{
    BRANCH_RECOVERY, COMMON_QUEUE_FACTOR, EXCUSE_FIRST, EXCUSE_GROWTH, EXCUSE_MAX, EXCUSE_QUEUES,
    PLEA_PAUSE, PROBATION_LOAD, QUEUE_FALLING, QUEUE_MARK, REFUSE_AFTER, REST_QUEUES,
    STRAIN_PAUSE_MAX, TRICKLE_COPIES, WEAK_AFTER, WEAK_LOAD, WEAK_QUEUE,
};
use crate::tuning::spread::{FAIR_LOAD, LOAD_RUMORS, PARTIAL_STRIPE_BRANCHES, STRIPE_BRANCHES_MAX};
use crate::types::Instant;

/// One shard's duty, for all its streams.
#[derive(Debug)]
pub(crate) struct Duty {
    /// The most branches at `cut_at`. They recover from then on.
    branches: usize,
    cut_at: Instant,
    /// What has been relayed since.
    work: Work,
    /// The copies that this node has lately relayed for each rumor that came in a stripe.
    load: f32,
    /// The queue that caused the last cut, and when the next may follow.
    queue: Duration,
    look_at: Instant,
    /// Since when even little work has been too much.
    strained_since: Instant,
    rests_until: Instant,
    excused_until: Instant,
    refuses_until: Instant,
    /// How long the last excuse was.
    excuse: Duration,
    probation: Probation,
}

#[derive(Debug, Default, Clone, Copy)]
struct Work {
    /// The rumors that have come in stripes, and the copies that were made of them.
    rumors: usize,
    copies: usize,
    /// The most branches that a stripe has had.
    branches: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Probation {
    None,
    /// It begins with the first stripe to relay after the excuse, since idle time proves nothing.
    Ahead,
    /// The branches are growing back, or have done so.
    Begun,
}

impl Default for Duty {
    fn default() -> Self {
        Self {
            branches: STRIPE_BRANCHES_MAX,
            cut_at: Instant::START,
            work: Work::default(),
            load: 0.0,
            queue: Duration::ZERO,
            look_at: Instant::START,
            strained_since: Instant::START,
            rests_until: Instant::START,
            excused_until: Instant::START,
            refuses_until: Instant::START,
            excuse: Duration::ZERO,
            probation: Probation::None,
        }
    }
}

impl Duty {
    /// The most branches that this node gives a stripe. With all members `in_view`, the work that it
    /// gives up would all fall on the next member of the ring, so there a rest is the better relief.
    pub(crate) fn branches_max(&self, now: Instant, in_view: bool) -> usize {
        match self.probation {
            Probation::None if in_view => STRIPE_BRANCHES_MAX,
            Probation::Ahead => 1,
            Probation::None | Probation::Begun => {
                let regained = (now - self.cut_at).as_millis() / BRANCH_RECOVERY.as_millis();
                (self.branches as u128 + regained).min(STRIPE_BRANCHES_MAX as u128) as usize
            }
        }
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
        self.excused_until.max(self.rests_until) - now
    }

    /// Whether this node drops what it is given to relay and answers no requests. Others are then asked.
    pub(crate) fn refuses(&self, now: Instant) -> bool {
        now < self.refuses_until
    }

    /// This node has had to ask again for a gap that has been open for `age`. If it is excused, its
    /// pleas are probably lost with its requests, behind what it still relays.
    pub(crate) fn note_unanswered(&mut self, now: Instant, age: Duration) {
        if now < self.excused_until && age >= REFUSE_AFTER {
            self.refuses_until = now + EXCUSE_FIRST;
        }
    }

    /// Notes that this node has relayed a rumor of a stripe to so many `branches`, which may be none.
    #[inline]
    pub(crate) fn note_relayed(&mut self, now: Instant, branches: usize) {
        if self.probation == Probation::Ahead && branches > 0 && now >= self.excused_until {
            self.probation = Probation::Begun;
            self.cut(now, 1);
        }
        self.load += (branches as f32 - self.load) / LOAD_RUMORS;
        self.work.rumors += 1;
        self.work.copies += branches;
        self.work.branches = self.work.branches.max(branches);
    }

    /// What this node relays waits in a `queue` on its own side, while what it receives meets a `common`
    /// one.
    pub(crate) fn note_strain(&mut self, now: Instant, queue: Duration, common: Duration) {
        if now < self.look_at || self.probation == Probation::Ahead || self.work.copies == 0 {
            return;
        }
        let is_recent = now - self.look_at < STRAIN_PAUSE_MAX;
        let before = std::mem::replace(&mut self.queue, queue);
        self.look_at = now + (queue * 2).clamp(PLEA_PAUSE, STRAIN_PAUSE_MAX);
        if is_recent && queue < before.mul_f64(QUEUE_FALLING) {
            return;
        }
        let (load, elapsed) =
            (self.work.copies as f32 / self.work.rumors as f32, now - self.cut_at);
        let allowed = self.branches_max(now, false);
        // In a stream that is too fast for every link, all relays are strained for a moment. A weak
        // one is strained again and again, although it sends little.
        if !is_recent || load >= WEAK_LOAD {
            self.strained_since = now;
        }
        let stays_strained = now - self.strained_since >= WEAK_AFTER;
        // Complaints of a trickle come too seldom for that.
        let is_trickle = (self.work.copies as f32) < TRICKLE_COPIES * elapsed.as_secs_f32();
        let drowns_in_trickle =
            is_trickle && queue >= QUEUE_MARK && !is_recent && elapsed < EXCUSE_FIRST;
        let fails_probation = self.probation == Probation::Begun
            && allowed < STRIPE_BRANCHES_MAX
            && load < PROBATION_LOAD;
        // If the other relays do no better, an excuse would only bring the next one down.
        let stands_out = queue >= common * COMMON_QUEUE_FACTOR;
        if stands_out
            && (queue >= WEAK_QUEUE || stays_strained || drowns_in_trickle || fails_probation)
        {
            return self.excuse_for_at_least(now, queue * EXCUSE_QUEUES);
        }
        let halved = (self.work.branches.min(allowed) / 2).max(1);
        self.cut(now, if queue < QUEUE_MARK { halved } else { 1 });
        (self.rests_until, self.probation) = (now + queue * REST_QUEUES, Probation::None);
    }

    /// Asks to relay nothing for a while: the longer, the more often that has been needed lately.
    pub(crate) fn excuse(&mut self, now: Instant) {
        self.excuse_for_at_least(now, Duration::ZERO);
    }

    fn excuse_for_at_least(&mut self, now: Instant, least: Duration) {
        if now >= self.excused_until {
            let is_relapse = now - self.excused_until < self.excuse.max(EXCUSE_FIRST);
            let grown = if is_relapse { self.excuse * EXCUSE_GROWTH } else { Duration::ZERO };
            self.excuse = grown.max(least).clamp(EXCUSE_FIRST, EXCUSE_MAX);
            (self.excused_until, self.probation) = (now + self.excuse, Probation::Ahead);
        }
    }

    fn cut(&mut self, now: Instant, branches: usize) {
        (self.branches, self.cut_at, self.work) = (branches, now, Work::default());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::at_ms;

    #[test]
    fn only_an_excused_relay_with_an_old_gap_refuses_and_only_for_a_while() {
        let (mut duty, now) = (Duty::default(), at_ms(10_000));
        duty.note_unanswered(now, REFUSE_AFTER);
        duty.excuse(now);
        duty.note_unanswered(now, REFUSE_AFTER / 2);
        assert!(!duty.refuses(now));
        duty.note_unanswered(now, REFUSE_AFTER);
        assert!(duty.refuses(now) && !duty.refuses(now + EXCUSE_FIRST));
    }

    #[test]
    fn a_long_queue_excuses_a_relay_unless_the_others_have_one_too() {
        let excused_for = |common| {
            let (mut duty, now) = (Duty::default(), at_ms(10_000));
            duty.note_relayed(now, 4);
            duty.note_strain(now, WEAK_QUEUE, common);
            duty.excused_for(now)
        };
        assert_eq!(excused_for(Duration::ZERO), WEAK_QUEUE * EXCUSE_QUEUES);
        assert_eq!(excused_for(WEAK_QUEUE), WEAK_QUEUE * REST_QUEUES);
    }
}
