//! lpbcast's push: what has arrived since the last round goes once to a few members of the view.

use std::time::Duration;

use super::rounds::{Round, RoundPush, shuffled};
use crate::shard::env::Env;
use crate::shard::spread::Missing;
use crate::tuning::Tuning;
use crate::tuning::paper_push::LPBCAST_ROUNDS_BEFORE_REPAIR;

/// [`crate::Push::Once`].
pub(super) struct PushOnce {
    /// The number of recipients.
    pub(super) fanout: u8,
}

impl RoundPush for PushOnce {
    fn push(&self, env: &mut Env, mut round: Round<'_>) -> bool {
        let view = round.members.plan().subgroups.iter().flat_map(|subgroup| &subgroup.members);
        let picks = shuffled(view.clone().count(), round.draw).take(self.fanout.into());
        for slot in round.young.clone() {
            if let Some(mut rumor) =
                round.log.get_mut(slot).filter(|rumor| !rumor.marks.is_forwarded())
            {
                rumor.marks_mut().set_forwarded();
                for &member in picks.clone().filter_map(|pick| view.clone().nth(pick)) {
                    round.send(env, member, slot..slot + 1);
                }
            }
        }
        false
    }

    fn head_start(&self, tuning: &Tuning, _: Missing) -> Duration {
        tuning.round * LPBCAST_ROUNDS_BEFORE_REPAIR
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::rounds::recipients_by_round;

    #[test]
    fn a_rumor_goes_to_as_many_members_as_the_fanout_in_one_round_only() {
        let others = Vec::from_iter((2..20).map(|id| (id, 1.0)));
        let rounds = recipients_by_round(PushOnce { fanout: 4 }, &others, 3);
        assert_eq!(Vec::from_iter(rounds.iter().map(Vec::len)), [4, 0, 0]);
    }
}
