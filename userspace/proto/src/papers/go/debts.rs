//! The rumors that this node owes to particular members.
//!
//! Random gossip takes long to find a stream's last few members. So each holder also owes a rumor
//! to the next member on the ring that wants it, until that member is known to have it.

use std::collections::{BTreeMap, VecDeque};

use super::queue::{Queue, RumorKey};
use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::tuning::paper_push::DEBT_PATIENCE_ROUNDS;
use crate::types::NodeId;

/// What each member must get from this node, oldest first.
#[derive(Debug, Default)]
pub(super) struct Debts(BTreeMap<NodeId, VecDeque<Debt>>);

#[derive(Debug)]
struct Debt {
    /// The round in which the rumor came.
    round: i64,
    key: RumorKey,
}

impl Debts {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn add(&mut self, member: NodeId, round: i64, key: RumorKey) {
        self.0.entry(member).or_default().push_back(Debt { round, key });
    }

    /// Gives `send` the debts to `member` until it returns false. True if all are paid.
    pub(super) fn pay(&mut self, member: NodeId, mut send: impl FnMut(RumorKey) -> bool) -> bool {
        let Some(debts) = self.0.get_mut(&member) else { return true };
        while debts.pop_front_if(|debt| send(debt.key)).is_some() {}
        debts.is_empty() && self.0.remove(&member).is_some()
    }

    /// Forgets the rumors that their member has or that have left the queue, and the members that
    /// are gone.
    pub(super) fn forget_paid(&mut self, queue: &Queue, is_contact: impl Fn(NodeId) -> bool) {
        self.0.retain(|&member, debts| {
            debts.retain(|debt| queue.get(debt.key).is_some_and(|entry| !entry.is_at(member)));
            !debts.is_empty() && is_contact(member)
        });
    }

    /// Each member, with the bytes that it has been owed for too long by `round`.
    pub(super) fn overdue(
        &self,
        round: i64,
        queue: &Queue,
    ) -> impl Iterator<Item = (NodeId, usize)> {
        self.0.iter().map(move |(&member, debts)| {
            let overdue =
                debts.iter().take_while(|debt| debt.round + DEBT_PATIENCE_ROUNDS <= round);
            (
                member,
                overdue.filter_map(|debt| queue.get(debt.key)).map(|it| it.packet_bytes()).sum(),
            )
        })
    }
}

/// The next member on the ring that wants a rumor, and answers.
pub(super) fn successor(env: &Env, members: &Members, key: RumorKey) -> Option<NodeId> {
    let (me, subgroups) = (env.settings.id, members.plan().subgroups.iter());
    let wanting = subgroups.filter(|subgroup| key.is_taken_by(subgroup.step.share()));
    let nearest = wanting.filter_map(|subgroup| {
        let (before, after) =
            subgroup.members.split_at(subgroup.members.partition_point(|&id| id < me));
        after.iter().chain(before).copied().find(|&member| env.outbox.answers(member))
    });
    nearest.min_by_key(|member| member.0.wrapping_sub(me.0))
}
