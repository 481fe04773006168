//! The weights in force for one stream, and how they spread.
//!
//! Until a leader has spread any, every member has the model's weights. Data packets carry the hash
//! of the weights in force, so a member that missed a change is noticed, and offered the weights.

use std::cmp::Ordering;

use rand::seq::IndexedRandom;
use xxhash_rust::xxh3::xxh3_64;

use super::model::{PushModel, SizedSubgroup};
use crate::control::peers::table::PeerTable;
use crate::control::ring::Member;
use crate::tuning::streams::SUBGROUPS_MAX;
use crate::tuning::weights::{OFFER_PAUSE, WEIGHTS_FANOUT};
use crate::types::{Instant, NodeId, Rng, StreamId};
use crate::wire::control::{Message, Weights};

/// One stream's weights on this node.
#[derive(Default)]
pub(crate) struct WeightsInForce {
    /// The weights that a leader has issued, if any leader has.
    issued: Option<Box<Weights>>,
    /// When this node last sent its weights to a node that has others.
    offered_at: Instant,
}

/// The stream whose weights are spread, and the members that they may be passed to.
#[derive(Clone, Copy)]
pub(crate) struct Audience<'a> {
    pub(crate) stream: StreamId,
    /// The members in view.
    pub(crate) members: &'a [Member],
    /// The view holds every member, so the leader has told them all itself.
    pub(crate) complete: bool,
}

impl WeightsInForce {
    /// The weight of each subgroup: the leader's, and the model's where the leader has set none.
    pub(crate) fn values(&self, subgroups: &[SizedSubgroup], model: &dyn PushModel) -> Vec<f64> {
        let issued = self.issued.as_ref().map_or(&[][..], |weights| &weights.values);
        let mut initial = None;
        let weight = |(at, subgroup): (usize, &SizedSubgroup)| match issued
            .iter()
            .find(|(key, _)| *key == subgroup.key)
        {
            Some(&(_, weight)) => f64::from(weight),
            None => initial.get_or_insert_with(|| model.initial(subgroups))[at],
        };
        subgroups.iter().enumerate().map(weight).collect()
    }

    /// What data packets carry. It is zero for the model's weights, and for no others.
    pub(crate) fn hash(&self) -> u32 {
        self.issued.as_ref().map_or(0, |weights| {
            let stamp = u128::from(weights.version) | u128::from(weights.author.0) << u64::BITS;
            (xxh3_64(&stamp.to_le_bytes()) as u32).max(1)
        })
    }

    fn current(&self) -> &Weights {
        self.issued.as_deref().unwrap_or(Weights::NONE)
    }

    /// Puts the weights that this node, the leader `me`, has made in force, and tells every member
    /// in view.
    pub(super) fn issue(
        &mut self,
        me: NodeId,
        stream: StreamId,
        weights: impl Iterator<Item = (SizedSubgroup, f64)>,
        members: &[Member],
        table: &mut PeerTable,
    ) {
        let value = |(subgroup, weight): (SizedSubgroup, f64)| {
            (subgroup.key, (weight as f32).min(Weights::VALUE_MAX))
        };
        let values = weights.map(value).collect();
        let weights = Weights { version: self.current().version + 1, author: me, values };
        self.adopt(stream, weights, members, table);
    }

    /// Takes the weights that a peer has sent. Later weights than this node's are put in force and
    /// passed on, and earlier ones are answered. True if the weights in force have changed.
    pub(crate) fn receive(
        &mut self,
        now: Instant,
        from: NodeId,
        mut weights: Weights,
        audience: Audience<'_>,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) -> bool {
        let stamp = |weights: &Weights| (weights.version, weights.author);
        let order = stamp(&weights).cmp(&stamp(self.current()));
        if order == Ordering::Less {
            self.offer(now, audience.stream, from, table);
        } else if order == Ordering::Greater {
            weights.values.truncate(SUBGROUPS_MAX);
            let fanout = if audience.complete { 0 } else { WEIGHTS_FANOUT };
            let recipients = if fanout < audience.members.len() {
                (0..fanout).filter_map(|_| audience.members.choose(rng).copied()).collect()
            } else {
                audience.members.to_vec()
            };
            self.adopt(audience.stream, weights, &recipients, table);
        }
        order == Ordering::Greater
    }

    /// The one place where the weights in force change.
    fn adopt(
        &mut self,
        stream: StreamId,
        weights: Weights,
        tell: &[Member],
        table: &mut PeerTable,
    ) {
        for member in tell {
            table.try_post(member.id, Message::Weights(stream, weights.clone()));
        }
        self.issued = Some(Box::new(weights));
    }

    /// Sends this node's weights to a node that has others. If those are later, they come back.
    pub(crate) fn offer(
        &mut self,
        now: Instant,
        stream: StreamId,
        to: NodeId,
        table: &mut PeerTable,
    ) {
        if now - self.offered_at >= OFFER_PAUSE {
            self.offered_at = now;
            table.post(to, Message::Weights(stream, self.current().clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::{member, rng};
    use crate::control::weights::model::TreeModel;
    use crate::tuning::Tuning;

    #[test]
    fn the_latest_weights_win_and_the_model_fills_in_the_other_subgroups() {
        let subgroups =
            [1.0, 0.5].map(|share| SizedSubgroup { key: member(1, share).subgroup, size: 2 });
        let (mut in_force, mut table) = (WeightsInForce::default(), PeerTable::of_hosts(4, [1]));
        assert_eq!(in_force.hash(), 0);
        let audience = Audience { stream: StreamId(1), members: &[], complete: true };
        let changed = [(2, 0.75), (1, 0.6), (2, 0.9)].map(|(version, weight)| {
            let (author, values) = (NodeId(1), vec![(subgroups[1].key, weight)]);
            let weights = Weights { version, author, values };
            in_force.receive(Instant::START, author, weights, audience, &mut table, &mut rng())
        });
        assert_eq!(changed, [true, false, false]);
        assert_eq!(in_force.values(&subgroups, &TreeModel::new(&Tuning::default())), [1.0, 0.75]);
        assert_ne!(in_force.hash(), 0);
    }
}
