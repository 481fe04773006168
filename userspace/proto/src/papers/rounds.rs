//! Push in rounds to random members: the loop that Adaptive Gravitational Gossip and lpbcast share.
//!
//! In a round, all origins pick their recipients by the same random number, so what goes to one
//! member is stacked into the same packets.

use std::ops::Range;
use std::time::Duration;

use rand::Rng as _;
use rustc_hash::FxHashSet;

use crate::link::Sealer;
use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::shard::spread::{
    Arrival, Expectation, Forwarding, Missing, Routes, Rules, Sampling, Spread,
};
use crate::shard::store::{Memory, Origins, RumorLog};
use crate::tuning::Tuning;
use crate::types::{Instant, NodeId, mix};
use crate::wire::data::{OriginKey, Via};

/// What one paper does in a round.
pub(super) trait RoundPush: Send {
    /// Pushes one origin's young rumors. False if that origin has none for the next round.
    fn push(&self, env: &mut Env, round: Round<'_>) -> bool;

    /// For how long after `gap` shows push is left to fill it, before the gap is asked for.
    fn head_start(&self, tuning: &Tuning, gap: Missing) -> Duration;
}

/// One origin in one round.
pub(super) struct Round<'a> {
    pub(super) log: &'a mut RumorLog,
    pub(super) members: &'a Members,
    /// The slots of the rumors that are still being spread.
    pub(super) young: Range<usize>,
    /// The round's random number, for [`shuffled`].
    pub(super) draw: u64,
    pub(super) sampling: Sampling,
}

impl Round<'_> {
    /// Queues a copy of the rumors at `slots` for the member `to`.
    pub(super) fn send(&mut self, env: &mut Env, to: NodeId, slots: Range<usize>) {
        let key = self.log.key();
        for slot in slots {
            if let Some(mut rumor) = self.log.get_mut(slot) {
                env.outbox.push_copy(env.now, to, key, &mut rumor, Via::Random);
            }
        }
    }
}

/// Runs `P` once a round, on the origins that have young rumors.
pub(super) struct Rounds<P> {
    push: P,
    tuning: Tuning,
    /// Where in a round's length this node's rounds start.
    phase: Duration,
    next_at: Option<Instant>,
    /// The origins that have rumors for the next round: in the order that they came, and as a set.
    spreading: Vec<OriginKey>,
    is_spreading: FxHashSet<OriginKey>,
}

impl<P> Rounds<P> {
    pub(super) fn new(push: P, tuning: &Tuning, phase: Duration) -> Self {
        let (spreading, is_spreading) = Default::default();
        Self { push, tuning: *tuning, phase, next_at: None, spreading, is_spreading }
    }
}

impl<P: RoundPush> Spread for Rounds<P> {
    fn rules(&self) -> Rules {
        // The papers have no tickets. Repair needs them, to know which rumors a share is owed.
        let sampling = if self.tuning.repair { Sampling::Tickets } else { Sampling::Chance };
        Rules {
            sampling,
            push_lasts: spreading_time(&self.tuning),
            asks_promptly: false,
            adapts: false,
        }
    }

    fn forward(
        &mut self,
        _: &mut Env,
        origin: Forwarding<'_>,
        arrival: Arrival<'_>,
    ) -> Option<u64> {
        let is_duplicate = matches!(arrival, Arrival::Received { is_new: false, .. });
        if !is_duplicate && self.is_spreading.insert(origin.log.key()) {
            self.spreading.push(origin.log.key());
        }
        None
    }

    fn expect(&self, _: &Routes, gap: Missing) -> Expectation {
        after_head_start(gap, self.push.head_start(&self.tuning, gap))
    }

    fn process(&mut self, env: &mut Env, _: &mut Memory, origins: &mut dyn Origins) {
        let (now, rules) = (env.now, self.rules());
        if self.next_at.take_if(|at| *at <= now).is_some() {
            let (draw, sampling) = (env.rng.random(), rules.sampling);
            self.spreading.retain(|key| {
                let goes_on = origins.find(*key).is_some_and(|(log, members)| {
                    let young = log.seek_younger(now, rules.push_lasts)..log.len();
                    self.push.push(env, Round { log, members, young, draw, sampling })
                });
                if !goes_on {
                    self.is_spreading.remove(key);
                }
                goes_on
            });
        }
        if self.next_at.is_none() && !self.spreading.is_empty() {
            let at = (now + self.phase).aligned(self.tuning.round) - self.phase;
            self.next_at = Some(if at > now { at } else { at + self.tuning.round });
        }
    }

    fn poll_timeout(&self, _: &Sealer) -> Instant {
        self.next_at.unwrap_or(Instant::NEVER)
    }
}

/// For how long a rumor is spread.
pub(super) fn spreading_time(tuning: &Tuning) -> Duration {
    tuning.round * tuning.rounds
}

/// The head start of push that goes on for all its rounds, but leaves repair half of the time that
/// is left.
pub(super) fn all_rounds(tuning: &Tuning, gap: Missing) -> Duration {
    ((gap.expires_at - gap.noticed_at) / 2).min(spreading_time(tuning))
}

/// What to expect of random push. No one node owes the rumors, and repair only tops push up.
pub(super) fn after_head_start(gap: Missing, head_start: Duration) -> Expectation {
    Expectation { parent: None, overdue_at: gap.noticed_at + head_start, may_be_in_flight: false }
}

/// The numbers below `len`, in an order that `draw` picks: from a random start, by a random stride.
pub(super) fn shuffled(len: usize, draw: u64) -> impl Iterator<Item = usize> + Clone {
    let modulus = len.next_power_of_two().max(2) as u64 * 4;
    let (start, stride) = (mix(draw), mix(!draw) | 1);
    let walk = (0..modulus).map(move |n| start.wrapping_add(n.wrapping_mul(stride)) % modulus);
    // Rotating the numbers that are in range makes each as likely as any other to come first.
    let turn = (mix(start) % len.max(1) as u64) as usize;
    walk.map(|n| n as usize).filter(move |&n| n < len).map(move |n| (n + turn) % len)
}

/// The recipients of the copies in each of the first `count` rounds, after node 1 has got one
/// rumor.
#[cfg(test)]
pub(super) fn recipients_by_round(
    push: impl RoundPush,
    others: &[(u64, f64)],
    count: usize,
) -> Vec<Vec<u64>> {
    use crate::shard::testing::{OneOrigin, Sent, env, memory, on_wire};

    let (mut env, mut origin) = (env(1, others), OneOrigin::new(others, [0]));
    let mut rounds = Rounds::new(push, &Tuning::default(), Duration::from_millis(30));
    let arrival =
        Arrival::Received { from: NodeId(2), rumor: &on_wire(0, Via::Random), is_new: true };
    rounds.forward(&mut env, origin.forwarding(), arrival);
    rounds.process(&mut env, &mut memory(), &mut origin);
    let round = |_| {
        env.now = rounds.next_at.unwrap_or(env.now);
        rounds.process(&mut env, &mut memory(), &mut origin);
        let copies = origin.sent(&mut env).into_iter().filter(|it| matches!(it.1, Sent::Copy(..)));
        copies.map(|it| it.0).collect()
    };
    (0..count).map(round).collect()
}
