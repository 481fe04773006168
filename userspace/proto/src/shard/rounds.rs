//! Random push in rounds, as the papers have it.
//!
//! All origins draw their recipients from the same lot in a round, so what goes to one member is
//! stacked into the same packets.

use std::ops::Range;

use rand::Rng as _;

use super::Streams;
use super::context::Context;
use super::origin::Origin;
use super::stream::Membership;
use crate::tuning::Push;
use crate::types::{Instant, NodeId, Subgroup, mix};
use crate::wire::data::{Data, Via};

#[derive(Debug)]
pub(super) struct Rounds {
    /// Where in a round's length this node's rounds start, since nodes' rounds are not aligned.
    phase: std::time::Duration,
    next_at: Option<Instant>,
}

impl Rounds {
    pub(super) fn new(context: &mut Context) -> Self {
        Self { phase: context.config.tuning.round.mul_f64(context.rng.random()), next_at: None }
    }

    pub(super) fn next(&self, context: &Context) -> Instant {
        self.next_at.filter(|_| !context.spreading.is_empty()).unwrap_or(Instant::NEVER)
    }

    pub(super) fn process(&mut self, context: &mut Context, streams: &mut Streams) {
        if self.next_at.is_some_and(|at| at <= context.now) {
            self.next_at = None;
            let lot = context.rng.random();
            let mut spreading = std::mem::take(&mut context.spreading);
            spreading.retain(|&source| {
                let found = streams.origin(source);
                found.is_some_and(|(membership, origin)| origin.run_round(context, membership, lot))
            });
            context.spreading = spreading;
        }
        if self.next_at.is_none() && !context.spreading.is_empty() {
            let round = context.config.tuning.round;
            let at = (context.now + self.phase).aligned(round) - self.phase;
            self.next_at = Some(if at > context.now { at } else { at + round });
        }
    }
}

impl Origin {
    /// Pushes this origin's young rumors; false if it has none for the next round.
    fn run_round(&mut self, context: &mut Context, membership: &Membership, lot: u64) -> bool {
        let tuning = context.config.tuning;
        let spent = self.deadline.saturating_sub(tuning.round * tuning.rounds);
        let young = self.store.seek_expiry(context.now + spent)..self.store.len();
        self.spreading = !young.is_empty() && tuning.push == Push::Random;
        match tuning.push {
            Push::Once { fanout } => self.push_once(context, membership, young, fanout.into(), lot),
            _ => {
                for subgroup in &membership.plan.subgroups {
                    self.push_by_weight(context, membership, subgroup, young.clone(), lot);
                }
            }
        }
        self.spreading
    }

    /// Adaptive Gravitational Gossip: a holder's share times the subgroup's weight is its quota, in
    /// copies of each rumor. The quota is spread so that no recipient is offered more than its share.
    fn push_by_weight(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        subgroup: &Subgroup,
        young: Range<usize>,
        lot: u64,
    ) {
        let infectivity = match self.publisher {
            Some(_) => 1.0,
            None => membership.step.share().fraction(),
        };
        let (quota, share) = (infectivity * subgroup.weight, subgroup.step.share());
        let recipients = (quota / share.fraction()).ceil().min(subgroup.members.len() as f64);
        if young.is_empty() || recipients < 1.0 {
            return;
        }
        let miss = (1.0 - (quota / recipients).min(1.0)).ln();
        let lot = lot ^ u64::from(subgroup.zone.0) << 8 ^ u64::from(subgroup.step.byte());
        let (root, blind) = (self.source.origin.node, context.is_blind());
        let members = shuffled(subgroup.members.len(), lot).map(|slot| subgroup.members[slot]);
        for member in members.filter(|&member| member != root).take(recipients as usize) {
            if !context.outbox.answers(member) {
                continue;
            }
            // Skipping by geometric distances costs what is chosen, not what is stored.
            let mut slot = young.start;
            loop {
                let skip = (1.0 - context.rng.random::<f64>()).ln() / miss;
                slot = slot.saturating_add(skip as usize);
                let Some(held) = self.store.get(slot) else { break };
                let wanted = blind || share.takes(self.source.origin, held.position.index());
                if wanted && self.store.is_whole(slot) {
                    self.push_slots(context, member, slot..slot + usize::from(held.parts));
                }
                slot += 1;
            }
            let hash = Data::WeightsHash(self.source.stream, membership.plan.weights_hash);
            context.outbox.note(member, &hash);
        }
    }

    /// lpbcast: what arrived since the last round goes to `fanout` members of the view.
    fn push_once(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        young: Range<usize>,
        fanout: usize,
        lot: u64,
    ) {
        let view = membership.plan.subgroups.iter().flat_map(|subgroup| &subgroup.members);
        let picks = shuffled(view.clone().count(), lot).take(fanout);
        for slot in young {
            if let Some(held) = self.store.get_mut(slot)
                && !std::mem::replace(&mut held.marks.forwarded, true)
            {
                for &member in picks.clone().filter_map(|pick| view.clone().nth(pick)) {
                    self.push_slots(context, member, slot..slot + 1);
                }
            }
        }
    }

    fn push_slots(&mut self, context: &mut Context, to: NodeId, slots: Range<usize>) {
        for slot in slots {
            if let Some(held) = self.store.get_mut(slot) {
                context.outbox.push(context.now, to, self.source, held, Via::Random);
            }
        }
    }
}

/// The numbers below `len`, in an order that `lot` picks: from a random start, by a random stride.
fn shuffled(len: usize, lot: u64) -> impl Iterator<Item = usize> + Clone {
    let modulus = len.next_power_of_two().max(2) as u64 * 4;
    let (start, stride) = (mix(lot), mix(!lot) | 1);
    let walk = (0..modulus).map(move |n| start.wrapping_add(n.wrapping_mul(stride)) % modulus);
    // Turning the survivors makes each number as likely as any other to come first.
    let turn = (mix(start) % len.max(1) as u64) as usize;
    walk.map(|n| n as usize).filter(move |&n| n < len).map(move |n| (n + turn) % len)
}
