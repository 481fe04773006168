//! Dividing the recipients: how holders share out a stream's members so that nobody gets two copies.
//!
//! A subgroup's ids lie on a ring. A holder answers for an arc of its own subgroup's ring, and for
//! whole subgroups below it. It cuts that into a few parts, and gives each to the part's first
//! member. Shares nest, so with higher steps upstream a parent has all that its children want, and
//! one tree serves every rumor. The origin enters each zone itself, so no zone hangs on another.

use super::context::Context;
use super::stream::Membership;
use crate::types::{NodeId, Share, Step, Subgroup};
use crate::wire::data::{Leaves, Route};

/// The origin's parts in its own zone. With headers, three would cost it over three times its payload.
const ORIGIN_PARTS: usize = 2;

/// A relay's parts. Three reach 80 members in four hops.
const RELAY_PARTS: usize = 3;

/// The members of an arc that are considered: more than any view holds.
const ARC_MAX: usize = 256;

/// A member that gets a copy from this node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Branch {
    pub(super) node: NodeId,
    pub(super) route: Route,
    /// The rumors that it gets: its subgroup's weight, up to its share.
    pub(super) reach: Share,
}

/// One tree, as far as this node has a say in it.
pub(super) struct Tree<'a> {
    pub(super) context: &'a Context,
    pub(super) membership: &'a Membership,
    /// The node at its root, which needs no copy.
    pub(super) root: NodeId,
    /// Picks where each ring is entered.
    pub(super) turn: u64,
    /// Members that get a part of their own, where they would be the first of one.
    pub(super) leaves: Leaves,
}

impl Tree<'_> {
    /// The branches of the holder of `route`, or of the origin if there is none.
    pub(super) fn branches(&self, route: Option<Route>, mut emit: impl FnMut(Branch)) {
        let own_zone = self.context.config.zone;
        for zone in self.membership.plan.subgroups.chunk_by(|a, b| a.zone == b.zone) {
            match route {
                Some(route) if zone[0].zone == own_zone => self.relay(zone, route, &mut emit),
                Some(_) => {}
                None => {
                    let parts = if zone[0].zone == own_zone { ORIGIN_PARTS } else { 1 };
                    self.enter(zone, Step::NONE, parts, &mut emit);
                }
            }
        }
    }

    fn relay(&self, zone: &[Subgroup], route: Route, emit: &mut impl FnMut(Branch)) {
        let start = zone.partition_point(|subgroup| subgroup.step >= route.step);
        let end = zone.partition_point(|subgroup| subgroup.step >= route.lowest);
        let below = &zone[start..end.max(start)];
        let mut parts = RELAY_PARTS;
        if let Some(own) = zone.iter().find(|subgroup| subgroup.step == route.step) {
            let me = self.context.id;
            let from = own.members.partition_point(|&member| member <= me);
            let within = |&member: &NodeId| distance(me, member) < distance(me, route.end);
            let arc = self.ring(own, from).take_while(within);
            let spare = usize::from(self.peopled(below).next().is_some());
            parts -= self.cut(own, arc, Some(route.end), parts - spare, emit);
        }
        self.enter(below, route.lowest, parts, emit);
    }

    /// Hands out whole subgroups, which are all there are down to `lowest`.
    fn enter(
        &self,
        subgroups: &[Subgroup],
        lowest: Step,
        parts: usize,
        emit: &mut impl FnMut(Branch),
    ) {
        let count = self.peopled(subgroups).count();
        let heads = self.peopled(subgroups).step_by(count.div_ceil(parts.max(1)).max(1));
        let mut heads = heads.peekable();
        while let Some(head) = heads.next() {
            let next = heads.peek().and_then(|next| Step::from_byte(next.step.byte() + 1));
            let mut lowest = Some(next.unwrap_or(lowest));
            let ring = self.ring(head, (self.turn % head.members.len() as u64) as usize);
            self.cut(head, ring, None, if count == 1 { parts } else { 1 }, &mut |mut branch| {
                branch.route.lowest = lowest.take().unwrap_or(head.step);
                emit(branch);
            });
        }
    }

    /// Cuts `arc`, which runs to `end` or right round, into at most `parts`. Returns how many.
    fn cut(
        &self,
        subgroup: &Subgroup,
        arc: impl Iterator<Item = NodeId>,
        end: Option<NodeId>,
        parts: usize,
        emit: &mut impl FnMut(Branch),
    ) -> usize {
        let mut buffer = [NodeId(0); ARC_MAX];
        let len = buffer.iter_mut().zip(arc).map(|(slot, member)| *slot = member).count();
        let mut rest = &buffer[..len];
        let Some(&first) = rest.first() else { return 0 };
        let end = end.unwrap_or(first);
        let parts = parts.min(len);
        let reach = subgroup.step.share().min(Share::from_fraction(subgroup.weight));
        for left in (1..=parts).rev() {
            let node = rest[0];
            let taken = if left == 1 || self.membership.plan.complete {
                rest.len().div_ceil(left)
            } else {
                // A partial view is dense nearby, so parts are even by distance and not by count.
                let even = distance(node, end) / left as u64;
                let off_by = |&taken: &usize| distance(node, rest[taken]).abs_diff(even);
                (1..=rest.len() + 1 - left).min_by_key(off_by).unwrap_or(1)
            };
            let part;
            (part, rest) = rest.split_at(taken);
            let mut emit = |node, end| {
                let route = Route { step: subgroup.step, end, lowest: subgroup.step };
                emit(Branch { node, route, reach });
            };
            let head = part.iter().position(|&it| !self.leaves.contains(&Some(it))).unwrap_or(0);
            emit(part[head], rest.first().copied().unwrap_or(end));
            part[..=head].windows(2).for_each(|pair| emit(pair[0], pair[1]));
        }
        parts
    }

    /// The members that can take a copy, in ring order from the one at `from`.
    fn ring<'a>(&'a self, subgroup: &'a Subgroup, from: usize) -> impl Iterator<Item = NodeId> {
        let (before, after) = subgroup.members.split_at(from);
        let usable = |&member: &NodeId| member != self.root && self.context.outbox.answers(member);
        after.iter().chain(before).copied().filter(usable)
    }

    fn peopled<'a>(&'a self, subgroups: &'a [Subgroup]) -> impl Iterator<Item = &'a Subgroup> {
        subgroups.iter().filter(|subgroup| self.ring(subgroup, 0).next().is_some())
    }
}

/// How far `to` is after `from` on the ring, less one: a node is farthest from itself.
fn distance(from: NodeId, to: NodeId) -> u64 {
    to.0.wrapping_sub(from.0).wrapping_sub(1)
}
