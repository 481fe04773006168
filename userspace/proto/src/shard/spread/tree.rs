//! Where a copy's recipients are chosen: holders divide a stream's members so that nobody gets two.
//!
//! A subgroup's ids lie on a ring. A holder answers for an arc of its own subgroup's ring, and for
//! whole subgroups below it. It cuts that into a few branches, and gives each to the branch's first
//! member. Shares nest, so with higher steps upstream a parent has all that its children want, and
//! one tree serves every rumor. The origin enters each zone itself, so no zone hangs on another.

use super::leaves::LeafSet;
use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::tuning::spread::{ARC_MEMBERS_MAX, ORIGIN_BRANCHES, RELAY_BRANCHES};
use crate::types::{NodeId, OriginId, Share, Step, Subgroup};
use crate::wire::data::Route;

/// A member that gets a copy from this node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Branch {
    pub(crate) node: NodeId,
    /// The members that it answers for in turn.
    pub(crate) route: Route,
    /// The rumors that it gets: its subgroup's weight, up to its share.
    pub(crate) share: Share,
}

impl Branch {
    pub(super) fn new(subgroup: &Subgroup, node: NodeId, route: Route) -> Self {
        Self {
            node,
            route,
            share: subgroup.step.share().min(Share::from_fraction(subgroup.weight)),
        }
    }
}

/// All that an origin's trees are cut from at this node.
pub(crate) struct Tree<'a> {
    pub(crate) env: &'a Env,
    pub(crate) members: &'a Members,
    /// The origin, whose node is the root and needs no copy.
    pub(crate) origin: OriginId,
    /// Members that get a branch to themselves, where they would be the first of a longer one.
    pub(crate) leaves: &'a LeafSet,
}

/// Tells whether branches that were cut earlier still hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct TreeVersion {
    members: u32,
    leaves: u32,
    excuses: u32,
}

impl Tree<'_> {
    pub(crate) fn version(&self) -> TreeVersion {
        let (leaves, excuses) = (self.leaves.version(), self.env.outbox.excuses_version());
        TreeVersion { members: self.members.version(), leaves, excuses }
    }

    /// Gives `emit` the branches of the holder of `route`, or of the origin if there is none.
    /// `salt` picks one of the origin's trees, by deciding where each ring is entered.
    pub(crate) fn branches(&self, salt: u64, route: Option<Route>, mut emit: impl FnMut(Branch)) {
        let (own_zone, entry) = (self.env.settings.zone, self.origin.hash(salt));
        self.strays().for_each(&mut emit);
        for zone in self.members.plan().subgroups.chunk_by(|a, b| a.zone == b.zone) {
            match route {
                Some(route) if zone[0].zone == own_zone => {
                    self.divide(zone, route, entry, &mut emit)
                }
                Some(_) => {}
                None => {
                    let count = if zone[0].zone == own_zone { ORIGIN_BRANCHES } else { 1 };
                    self.enter(zone, Step::NONE, count, entry, &mut emit);
                }
            }
        }
    }

    /// Gives `emit` a branch for each member of `subgroup` alone. The first also answers for the
    /// steps down to `lowest`.
    pub(crate) fn each_alone(
        &self,
        subgroup: &Subgroup,
        lowest: Step,
        mut emit: impl FnMut(Branch),
    ) {
        let ring = || self.ring(subgroup, 0);
        let mut lowest = Some(lowest);
        for (node, end) in ring().zip(ring().skip(1).chain(ring())) {
            let lowest = lowest.take().unwrap_or(subgroup.step);
            emit(Branch::new(subgroup, node, Route { step: subgroup.step, end, lowest }));
        }
    }

    /// A branch for each member that the origin serves itself.
    pub(super) fn strays(&self) -> impl Iterator<Item = Branch> {
        let alone = |&(node, step): &(NodeId, Step)| Branch {
            node,
            route: Route::alone(node, step),
            share: step.share(),
        };
        self.leaves.strays().iter().map(alone)
    }

    /// Whether `node` may be given other members to answer for.
    #[inline]
    pub(super) fn relays(&self, node: NodeId) -> bool {
        !self.leaves.contains(node) && !self.env.outbox.is_excused(node)
    }

    /// The members of `subgroup` that come after this node on the ring, and before `end`.
    pub(super) fn arc<'a>(
        &'a self,
        subgroup: &'a Subgroup,
        end: NodeId,
    ) -> impl Iterator<Item = NodeId> {
        let me = self.env.settings.id;
        let (before, after) =
            subgroup.members.split_at(subgroup.members.partition_point(|&it| it <= me));
        let within = move |&member: &NodeId| distance(me, member) < distance(me, end);
        after.iter().chain(before).copied().take_while(within).filter(|&id| self.takes_copies(id))
    }

    /// The whole subgroups of `zone` that `route` covers.
    pub(super) fn below(zone: &[Subgroup], route: Route) -> &[Subgroup] {
        let start = zone.partition_point(|subgroup| subgroup.step >= route.step);
        let end = zone.partition_point(|subgroup| subgroup.step >= route.lowest);
        &zone[start..end.max(start)]
    }

    /// Picks about `count` of `subgroups`, which are all that there are down to the step `lowest`.
    /// Gives `visit` each with the lowest step that it answers for: all down to the next one picked.
    /// A subgroup in which nobody can relay answers for no other that is in view.
    pub(super) fn entrances(
        &self,
        subgroups: &[Subgroup],
        lowest: Step,
        count: usize,
        mut visit: impl FnMut(&Subgroup, Step),
    ) {
        let stride = self.reachable(subgroups).count().div_ceil(count.max(1)).max(1);
        let mut latest: Option<&Subgroup> = None;
        for (at, subgroup) in self.reachable(subgroups).enumerate() {
            let has_relay = |it| self.ring(it, 0).any(|member| self.relays(member));
            if (at % stride == 0 || !latest.is_some_and(has_relay))
                && let Some(upper) = latest.replace(subgroup)
            {
                visit(upper, Step::from_byte(subgroup.step.byte() + 1).unwrap_or(upper.step));
            }
        }
        latest.into_iter().for_each(|last| visit(last, lowest));
    }

    /// Divides what `route` covers: an arc of one subgroup, and the whole subgroups below it.
    fn divide(&self, zone: &[Subgroup], route: Route, entry: u64, emit: &mut impl FnMut(Branch)) {
        let below = Self::below(zone, route);
        let mut count = RELAY_BRANCHES;
        if let Some(own) = zone.iter().find(|subgroup| subgroup.step == route.step) {
            let kept_for_below = usize::from(self.reachable(below).next().is_some());
            let arc = self.arc(own, route.end);
            count -= self.cut(own, arc, Some(route.end), count - kept_for_below, emit);
        }
        self.enter(below, route.lowest, count, entry, emit);
    }

    /// Divides whole `subgroups`, which are all that there are down to the step `lowest`, into
    /// about `count` branches.
    fn enter(
        &self,
        subgroups: &[Subgroup],
        lowest: Step,
        count: usize,
        entry: u64,
        emit: &mut impl FnMut(Branch),
    ) {
        let each = if self.reachable(subgroups).count() == 1 { count } else { 1 };
        self.entrances(subgroups, lowest, count, |first, lowest| {
            let mut lowest = Some(lowest);
            let ring = self.ring(first, (entry % first.members.len() as u64) as usize);
            self.cut(first, ring, None, each, &mut |mut branch| {
                branch.route.lowest = lowest.take().unwrap_or(first.step);
                emit(branch);
            });
        });
    }

    /// Cuts `arc`, which runs to `end` or right round the ring, into at most `count` branches, and
    /// returns how many. Leaves at the start of a branch get a copy each on top of that.
    fn cut(
        &self,
        subgroup: &Subgroup,
        arc: impl Iterator<Item = NodeId>,
        end: Option<NodeId>,
        count: usize,
        emit: &mut impl FnMut(Branch),
    ) -> usize {
        let mut buffer = [NodeId(0); ARC_MEMBERS_MAX];
        let len = buffer.iter_mut().zip(arc).map(|(slot, member)| *slot = member).count();
        let mut rest = &buffer[..len];
        let Some(&first) = rest.first() else { return 0 };
        let end = end.unwrap_or(first);
        let count = count.min(len);
        for left in (1..=count).rev() {
            let node = rest[0];
            let taken = if left == 1 || self.members.plan().complete {
                rest.len().div_ceil(left)
            } else {
                // A partial view is dense nearby, so branches are even by distance and not by
                // count.
                let even = distance(node, end) / left as u64;
                let off_by = |&taken: &usize| distance(node, rest[taken]).abs_diff(even);
                (1..=rest.len() + 1 - left).min_by_key(off_by).unwrap_or(1)
            };
            let branch;
            (branch, rest) = rest.split_at(taken);
            let mut emit = |node, end| {
                let route = Route { step: subgroup.step, end, lowest: subgroup.step };
                emit(Branch::new(subgroup, node, route));
            };
            let relay = branch.iter().position(|&it| self.relays(it)).unwrap_or(taken - 1);
            emit(branch[relay], rest.first().copied().unwrap_or(end));
            branch[..=relay].windows(2).for_each(|pair| emit(pair[0], pair[1]));
        }
        count
    }

    /// The members of `subgroup` that can take a copy, in ring order from the one at `from`.
    pub(super) fn ring<'a>(
        &'a self,
        subgroup: &'a Subgroup,
        from: usize,
    ) -> impl Iterator<Item = NodeId> {
        let (before, after) = subgroup.members.split_at(from);
        after.iter().chain(before).copied().filter(|&id| self.takes_copies(id))
    }

    fn takes_copies(&self, node: NodeId) -> bool {
        node != self.origin.node
            && self.env.outbox.answers(node)
            && !self.leaves.strays().iter().any(|stray| stray.0 == node)
    }

    /// The subgroups in which some member can take a copy.
    fn reachable<'a>(&'a self, subgroups: &'a [Subgroup]) -> impl Iterator<Item = &'a Subgroup> {
        subgroups.iter().filter(|subgroup| self.ring(subgroup, 0).next().is_some())
    }
}

/// How far `to` is after `from` on the ring, less one: a node is farthest from itself.
pub(super) fn distance(from: NodeId, to: NodeId) -> u64 {
    to.0.wrapping_sub(from.0).wrapping_sub(1)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::shard::testing::{KEY, PUBLISHER_NODE, env, members};

    /// Each member that the tree reaches, with the number of copies that it then sends.
    fn walk(audience: &[(u64, f64)], leaves: &LeafSet, salt: u64) -> Vec<(u64, usize)> {
        let (mut holders, mut reached) = (vec![(PUBLISHER_NODE, None)], Vec::new());
        while let Some((holder, route)) = holders.pop() {
            let others: Vec<_> = audience.iter().copied().filter(|it| it.0 != holder).collect();
            let (env, members) = (env(holder, &others), members(&others));
            let tree = Tree { env: &env, members: &members, origin: KEY.origin, leaves };
            let before = holders.len();
            tree.branches(salt, route, |branch| holders.push((branch.node.0, Some(branch.route))));
            reached.extend(route.map(|_| (holder, holders.len() - before)));
        }
        reached.sort_unstable();
        reached
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(64))]

        #[test]
        fn every_member_gets_exactly_one_copy_and_sends_at_most_three(
            audience in prop::collection::btree_map(
                1_000..u64::MAX,
                prop::sample::select(vec![0.1, 0.25, 0.5, 1.0]),
                1..40,
            ),
            salt: u64,
        ) {
            let reached = walk(&Vec::from_iter(audience.clone()), &LeafSet::default(), salt);
            prop_assert!(reached.iter().map(|it| it.0).eq(audience.into_keys()));
            prop_assert!(reached.iter().all(|it| it.1 <= RELAY_BRANCHES));
        }
    }

    #[test]
    fn a_leaf_gets_its_copy_and_relays_in_no_tree() {
        let audience: Vec<_> = (1..=20).map(|id| (id, 1.0)).collect();
        let mut leaves = LeafSet::default();
        leaves.set([Some(NodeId(7)), None, None]);
        for salt in 0..50 {
            let reached = walk(&audience, &leaves, salt);
            assert_eq!((reached.len(), reached[6]), (20, (7, 0)));
        }
    }
}
