//! The push of Hopkinson et al., Adaptive Gravitational Gossip: each round, to random members by
//! weight.
//!
//! A holder's share is its infectivity. That times a subgroup's weight is the holder's quota for
//! the subgroup, in copies of each rumor. The quota is spread so that no recipient is offered more
//! than its share.

use std::time::Duration;

use rand::Rng as _;

use crate::papers::rounds::{Round, RoundPush, all_rounds, shuffled};
use crate::shard::env::Env;
use crate::shard::spread::{Missing, Sampling};
use crate::tuning::Tuning;
use crate::types::Subgroup;
use crate::wire::data::Data;

/// [`crate::Push::Random`].
pub(crate) struct PushByWeight;

impl RoundPush for PushByWeight {
    fn push(&self, env: &mut Env, mut round: Round<'_>) -> bool {
        if round.young.is_empty() {
            return false;
        }
        for subgroup in &round.members.plan().subgroups {
            push_to(env, &mut round, subgroup);
        }
        true
    }

    fn head_start(&self, tuning: &Tuning, gap: Missing) -> Duration {
        all_rounds(tuning, gap)
    }
}

fn push_to(env: &mut Env, round: &mut Round<'_>, subgroup: &Subgroup) {
    let key = round.log.key();
    let is_origin = key.origin.node == env.settings.id;
    let infectivity = if is_origin { 1.0 } else { round.members.step().share().fraction() };
    let (quota, share) = (infectivity * subgroup.weight, subgroup.step.share());
    let recipients = (quota / share.fraction()).ceil().min(subgroup.members.len() as f64);
    if recipients < 1.0 {
        return;
    }
    let log_miss = (1.0 - (quota / recipients).min(1.0)).ln();
    let draw = round.draw ^ u64::from(subgroup.zone.0) << 8 ^ u64::from(subgroup.step.byte());
    let members = shuffled(subgroup.members.len(), draw).map(|slot| subgroup.members[slot]);
    for member in members.filter(|&member| member != key.origin.node).take(recipients as usize) {
        if !env.outbox.answers(member) {
            continue;
        }
        // Skipping by geometric distances costs a draw for each rumor that is chosen, not for each
        // stored.
        let mut slot = round.young.start;
        loop {
            let skip = (1.0 - env.rng.random::<f64>()).ln() / log_miss;
            slot = slot.saturating_add(skip as usize);
            let Some(rumor) = round.log.get(slot) else { break };
            let wanted = round.sampling == Sampling::Chance
                || share.takes(key.origin, rumor.position.index());
            if wanted && round.log.is_whole(slot) {
                round.send(env, member, slot..slot + usize::from(rumor.parts));
            }
            slot += 1;
        }
        let hash = Data::WeightsHash(key.stream, round.members.plan().weights_hash);
        env.outbox.push_section(member, &hash);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::papers::rounds::recipients_by_round;

    #[test]
    fn a_weight_of_one_buys_a_copy_a_round_to_a_random_member_while_the_rumor_is_young() {
        let (others, young) =
            (Vec::from_iter((2..20).map(|id| (id, 1.0))), Tuning::default().rounds);
        let rounds = recipients_by_round(PushByWeight, &others, young as usize + 2);
        let (during, after) = rounds.split_at(young as usize);
        assert!(during.iter().all(|round| round.len() == 1) && after.iter().all(Vec::is_empty));
        assert!(BTreeSet::from_iter(during).len() > 5);
    }
}
