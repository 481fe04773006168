//! The static model: which weights bring which shares, if nothing is lost.
//!
//! A subgroup's *reach* is the fraction of what its members want that push brings them, and its
//! *aim* is the reach that the weights are meant to buy. What a weight buys depends on how rumors
//! are pushed, so that part is the trait [`PushModel`], with [`TreeModel`] as the default.

use crate::tuning::Tuning;
use crate::tuning::weights::{MISS, REACH_MARGIN, TREE_COPIES_MAX};
use crate::wire::control::SubgroupKey;

/// A subgroup with its size.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct SizedSubgroup {
    pub(crate) key: SubgroupKey,
    /// The number of its members, or an estimate.
    pub(crate) size: u32,
}

impl SizedSubgroup {
    /// The largest share in the subgroup's step, from 0 to 1.
    pub(crate) fn share(&self) -> f64 {
        self.key.step.share().fraction()
    }
}

/// What a poll found in one subgroup, in messages summed over the members that answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PollCounts {
    /// See [`crate::types::StreamCounters::settled`].
    pub(crate) settled: u64,
    /// See [`crate::types::StreamCounters::pushed`].
    pub(crate) pushed: u64,
    /// See [`crate::types::StreamCounters::repaired`].
    pub(crate) repaired: u64,
    /// The messages whose first copy never came.
    pub(crate) lost: u64,
}

/// One subgroup at the end of a poll.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Observation {
    /// The subgroup as it is now.
    pub(crate) subgroup: SizedSubgroup,
    /// The weight that was in force since the last poll.
    pub(crate) weight: f64,
    /// What the members counted since then; the default if none answered.
    pub(crate) feedback: PollCounts,
    /// Its members know parity, and are so far away that a request is dear.
    pub(crate) is_far: bool,
    /// The publisher has been held back since the last poll, so losses may be overflow.
    pub(crate) was_congested: bool,
}

/// The least and the most that a weight may be.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) min: f64,
    pub(crate) max: f64,
}

/// What a weight buys under one way of pushing rumors.
pub(crate) trait PushModel: Send + Sync {
    /// The weights that every member starts from.
    fn initial(&self, subgroups: &[SizedSubgroup]) -> Vec<f64>;

    /// The fraction of the stream that may be pushed to a member of `subgroup`.
    fn wanted(&self, subgroup: &SizedSubgroup) -> f64;

    /// The reach that push should have in `subgroup`, which must be [`attainable`].
    fn aim(&self, subgroup: &SizedSubgroup) -> f64;

    /// The weights that bring each subgroup its part of `reaches`.
    fn solve(&self, subgroups: &[SizedSubgroup], reaches: &[f64]) -> Vec<f64>;

    /// The bounds of a weight, as multiples of the weight that meets its aim.
    fn range(&self) -> Bounds;
}

/// The nearest aim to `reach` that some finite weight above zero meets.
pub(crate) fn attainable(reach: f64) -> f64 {
    reach.clamp(REACH_MARGIN, 1.0 - MISS)
}

/// The mean number of random copies that a member must be sent to have `reach` of the rumors.
pub(crate) fn hazard(reach: f64) -> f64 {
    -(-reach).ln_1p()
}

/// The model of push along trees. A weight equal to the share buys each member one copy of each
/// rumor that it wants, and what is above the share goes out as parity, or down a single tree as
/// random copies.
pub(crate) struct TreeModel {
    aim: f64,
}

impl TreeModel {
    pub(crate) fn new(tuning: &Tuning) -> Self {
        Self { aim: attainable(if tuning.repair { tuning.push_ceiling } else { 1.0 }) }
    }
}

impl PushModel for TreeModel {
    fn initial(&self, subgroups: &[SizedSubgroup]) -> Vec<f64> {
        subgroups.iter().map(SizedSubgroup::share).collect()
    }

    fn wanted(&self, subgroup: &SizedSubgroup) -> f64 {
        subgroup.share()
    }

    fn aim(&self, _: &SizedSubgroup) -> f64 {
        self.aim
    }

    fn solve(&self, subgroups: &[SizedSubgroup], reaches: &[f64]) -> Vec<f64> {
        // Only the ratio of two solutions matters here, and random copies on
        // top of the tree add to the hazard in proportion.
        let each = subgroups.iter().zip(reaches);
        each.map(|(subgroup, &reach)| subgroup.share() * hazard(reach) / hazard(self.aim)).collect()
    }

    fn range(&self) -> Bounds {
        Bounds { min: 1.0, max: TREE_COPIES_MAX }
    }
}

/// A [`PushModel`] applied to one stream's subgroups. Every list of weights is in their order.
#[derive(Clone, Copy)]
pub(crate) struct Model<'a> {
    pub(crate) push: &'a dyn PushModel,
    pub(crate) subgroups: &'a [SizedSubgroup],
}

impl Model<'_> {
    /// The reach that a poll found. It is never quite 0 or 1, which cannot be inverted: one message
    /// is added, with the aim for its chance of having been pushed.
    pub(crate) fn reach(&self, seen: &Observation) -> Option<f64> {
        let wanted = seen.feedback.settled as f64 * self.push.wanted(&seen.subgroup);
        let pushed = (seen.feedback.pushed as f64).min(wanted);
        let reach = (pushed + self.push.aim(&seen.subgroup)) / (wanted + 1.0);
        (wanted > 0.0).then(|| reach.clamp(REACH_MARGIN, 1.0 - REACH_MARGIN))
    }

    /// The weights that meet every subgroup's aim.
    pub(crate) fn weights(&self) -> Vec<f64> {
        let aims: Vec<_> = self.subgroups.iter().map(|subgroup| self.push.aim(subgroup)).collect();
        self.push.solve(self.subgroups, &aims)
    }

    /// The weights that would explain a poll. A subgroup that said nothing is taken to be on aim.
    pub(crate) fn explain(&self, poll: &[Observation]) -> Vec<f64> {
        let reach =
            |seen: &Observation| self.reach(seen).unwrap_or_else(|| self.push.aim(&seen.subgroup));
        self.push.solve(self.subgroups, &poll.iter().map(reach).collect::<Vec<_>>())
    }

    /// The bounds of each subgroup's weight.
    pub(crate) fn bounds(&self) -> Vec<Bounds> {
        let Bounds { min, max } = self.push.range();
        let bounds = |weight| Bounds { min: weight * min, max: weight * max };
        self.weights().into_iter().map(bounds).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::member;

    #[test]
    fn a_poll_on_aim_is_explained_by_the_share_and_a_poor_poll_by_less() {
        let subgroup = SizedSubgroup { key: member(1, 0.5).subgroup, size: 4 };
        let model = Model { push: &TreeModel::new(&Tuning::default()), subgroups: &[subgroup] };
        let [on_aim, poor] = [300, 100].map(|pushed| {
            let feedback = PollCounts { settled: 1_000, pushed, ..PollCounts::default() };
            model.explain(&[Observation {
                is_far: false,
                was_congested: false,
                subgroup,
                weight: 0.5,
                feedback,
            }])[0]
        });
        assert!((on_aim - 0.5).abs() < 1e-9 && poor < 0.15, "{on_aim} and {poor}");
    }
}
