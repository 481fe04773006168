//! The recipients of one stripe.
//!
//! An origin deals short blocks of rumors to the members in turn. The member that is dealt a block
//! passes it to all the others, by way of further relays if they are many. So the origin sends each
//! rumor once, and every member sends about as much as it receives. The idea is that of Castro et
//! al., "SplitStream: High-Bandwidth Multicast in Cooperative Environments".
//!
//! Routes are the arcs of `tree`. A stripe differs from a tree in having more branches, and in
//! cutting them only at members that can relay.

use super::tree::{Branch, Tree, distance};
use crate::tuning::spread::{ARC_MEMBERS_MAX, FEW_MEMBERS, STRIPE_BRANCHES_MAX, SUBGROUP_BRANCHES};
use crate::types::{NodeId, Step, Subgroup, mix};
use crate::wire::data::{Route, Stripe};

/// The stripes of one origin, as this node can cut them.
pub(crate) struct Stripes<'a>(pub(crate) Tree<'a>);

impl Stripes<'_> {
    /// Gives `emit` the origin's branches for the block that it deals in this `turn`: one into each
    /// zone.
    pub(crate) fn deal(&self, turn: u64, mut emit: impl FnMut(Branch)) {
        self.0.strays().for_each(&mut emit);
        for zone in self.0.members.plan().subgroups.chunk_by(|a, b| a.zone == b.zone) {
            self.enter(zone, Step::NONE, 1, turn, &mut emit);
        }
    }

    /// Gives `emit` the origin's branch for a parity symbol that is only for `subgroup`.
    pub(crate) fn deal_to(&self, subgroup: &Subgroup, turn: u64, mut emit: impl FnMut(Branch)) {
        self.enter(std::slice::from_ref(subgroup), subgroup.step, 1, turn, &mut emit);
    }

    /// Gives `emit` the branches of the holder of `stripe`.
    pub(crate) fn branches(&self, stripe: Stripe, mut emit: impl FnMut(Branch)) {
        let Stripe { route, salt } = stripe;
        let (env, plan) = (self.0.env, self.0.members.plan());
        let mut zones = plan.subgroups.chunk_by(|a, b| a.zone == b.zone);
        let Some(zone) = zones.find(|zone| zone[0].zone == env.settings.zone) else { return };
        let chance = mix(env.settings.id.0 ^ u64::from(salt));
        let most = env.duty.branches_max(env.now, plan.complete);
        if let Some(own) = zone.iter().find(|subgroup| subgroup.step == route.step) {
            let mut buffer = [NodeId(0); ARC_MEMBERS_MAX];
            let arc = collect(&mut buffer, self.0.arc(own, route.end));
            let wanted = match arc.len() {
                _ if !plan.complete => env.duty.fair_branches(),
                len @ ..=STRIPE_BRANCHES_MAX => len,
                len => len.isqrt() + 1,
            };
            self.cut(own, arc, route.end, (wanted.min(most), chance), &mut emit);
        }
        let below = Tree::below(zone, route);
        let count = if below.len() > SUBGROUP_BRANCHES { SUBGROUP_BRANCHES.min(most) } else { 1 };
        self.enter(below, route.lowest, count, chance, &mut emit);
    }

    /// Deals whole `subgroups`, which are all that there are down to the step `lowest`, to about
    /// `count` members.
    fn enter(
        &self,
        subgroups: &[Subgroup],
        lowest: Step,
        count: usize,
        turn: u64,
        emit: &mut impl FnMut(Branch),
    ) {
        self.0.entrances(subgroups, lowest, count, |subgroup, lowest| {
            let mut buffer = [NodeId(0); ARC_MEMBERS_MAX];
            // Excuses are for a few weak members. If all have one, all are alike, and must relay.
            let ring = || self.0.ring(subgroup, 0);
            let is_alike =
                !ring().any(|member| self.0.relays(member)) && ring().count() > FEW_MEMBERS;
            let relays = ring().filter(|&it| {
                if is_alike { !self.0.leaves.contains(it) } else { self.0.relays(it) }
            });
            let relays = collect(&mut buffer, relays);
            match turn.checked_rem(relays.len() as u64) {
                Some(at) => {
                    let end = relays[at as usize];
                    emit(Branch::new(subgroup, end, Route { step: subgroup.step, end, lowest }));
                }
                None => self.0.each_alone(subgroup, lowest, &mut *emit),
            }
        });
    }

    /// Cuts `arc`, which runs to `end`, into at most `count` branches. Members that cannot relay
    /// get a copy each on top of that, if no relay comes before them.
    fn cut(
        &self,
        subgroup: &Subgroup,
        arc: &[NodeId],
        end: NodeId,
        (mut count, chance): (usize, u64),
        emit: &mut impl FnMut(Branch),
    ) {
        let mut rest = arc;
        while let Some(&node) = rest.first() {
            let mut taken = 1;
            if rest.len() > count && self.0.relays(node) {
                let even = self.even_part(rest, end, count, mix(chance ^ count as u64));
                // The next branch starts at a member that can relay.
                let can_relay = |&at: &usize| self.0.relays(rest[at]);
                taken = (even..rest.len()).find(can_relay).unwrap_or(rest.len());
                count = (count - 1).max(1);
            }
            rest = &rest[taken..];
            let end = rest.first().copied().unwrap_or(end);
            let route = Route { step: subgroup.step, end, lowest: subgroup.step };
            emit(Branch::new(subgroup, node, route));
        }
    }

    /// How many of the members of `arc` make the first of `count` even branches.
    fn even_part(&self, arc: &[NodeId], end: NodeId, count: usize, chance: u64) -> usize {
        if count == 1 || self.0.members.plan().complete {
            return arc.len().div_ceil(count);
        }
        // A partial view is dense nearby, so branches are even by distance and not by count. The
        // cut wanders from stripe to stripe, or it would fall on the same few members.
        let even = distance(arc[0], end) / count as u64;
        let aim = even / 2 + chance % even.max(1);
        let off_by = |&taken: &usize| distance(arc[0], arc[taken]).abs_diff(aim);
        (1..=arc.len() + 1 - count).min_by_key(off_by).unwrap_or(1)
    }
}

fn collect(buffer: &mut [NodeId], members: impl Iterator<Item = NodeId>) -> &[NodeId] {
    let len = buffer.iter_mut().zip(members).map(|(slot, member)| *slot = member).count();
    &buffer[..len]
}
