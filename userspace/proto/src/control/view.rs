//! A bounded choice of members: the cluster's view, or one stream's.
//!
//! While all fit, it holds all. Beyond that it keeps, in this order: the nearest members on the
//! ring of ids in this node's subgroup; one at each doubling distance, and one of each other
//! subgroup; a second of each; and whoever else it already has, the least known first.

use std::time::Duration;

use crate::types::{Instant, NodeId, Step, ZoneId};
use crate::wire::control::SubgroupKey;

/// The smallest view that still closes the ring.
pub(super) const LIMIT_MIN: usize = 4;

/// Neighbours kept on each side. The ring breaks only if they all fail between two repairs.
const NEIGHBOURS: usize = 4;

/// How long a node that was dialled counts as good as held.
const PENDING: Duration = Duration::from_millis(1_500);

/// The most that are counted on at a time: more than a node that has just started dials.
const PENDING_MAX: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Member {
    pub(super) id: NodeId,
    pub(super) subgroup: SubgroupKey,
}

impl Member {
    /// The cluster's ring has no subgroups.
    pub(super) fn of_cluster(id: NodeId) -> Self {
        Self { id, subgroup: SubgroupKey { zone: ZoneId(0), step: Step::ALL } }
    }
}

/// Whose view it is.
#[derive(Clone, Copy)]
pub(super) enum Ring {
    Cluster,
    Stream,
}

/// What a view is built around.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) ring: Ring,
    pub(super) me: Member,
    pub(super) limit: usize,
    /// Whether anything is routed along the ring. If not, the view is left nearly all to chance.
    pub(super) routed: bool,
}

impl Shape {
    pub(super) fn neighbours(self) -> usize {
        if self.routed { NEIGHBOURS.min(self.limit / 4) } else { 1 }
    }

    /// The part of the view that a member could fill, if it is not just a random one.
    fn slot(self, member: Member) -> Option<(SubgroupKey, u32)> {
        if member.subgroup == self.me.subgroup {
            self.routed.then(|| (member.subgroup, ahead(self.me.id, member.id).leading_zeros()))
        } else {
            (member.subgroup.step != Step::NONE).then_some((member.subgroup, 0))
        }
    }
}

/// Why a view would take a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Want {
    No,
    /// It has room, or an empty slot.
    Some,
    Neighbour,
}

#[derive(Default)]
pub(super) struct View {
    /// In order of id.
    held: Vec<Member>,
    pending: Vec<(Member, Instant)>,
    /// There are more slots than room.
    saturated: bool,
}

impl View {
    pub(super) fn held(&self) -> &[Member] {
        &self.held
    }

    pub(super) fn holds(&self, id: NodeId) -> bool {
        find(&self.held, id).is_some()
    }

    pub(super) fn remove(&mut self, id: NodeId) -> bool {
        self.held
            .binary_search_by_key(&id, |member| member.id)
            .map(|at| self.held.remove(at))
            .is_ok()
    }

    /// Takes a member that it does not hold.
    pub(super) fn insert(&mut self, member: Member) {
        self.held.insert(self.held.partition_point(|held| held.id < member.id), member);
    }

    /// Counts on a node that has been dialled.
    pub(super) fn expect(&mut self, now: Instant, member: Member) {
        self.pending.push((member, now + PENDING));
    }

    pub(super) fn is_expecting(&self, now: Instant) -> bool {
        self.pending.iter().any(|&(_, until)| now < until)
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.pending.retain(|&(_, until)| now < until);
        if self.pending.is_empty() {
            self.pending.shrink_to_fit();
        }
    }

    pub(super) fn wants(&self, shape: Shape, candidate: Member) -> Want {
        if self.pending.len() >= PENDING_MAX {
            return Want::No;
        }
        let (me, slot) = (shape.me, shape.slot(candidate));
        let distance = ahead(me.id, candidate.id);
        let (mut nearer_ahead, mut nearer_behind, mut slot_filled) = (0, 0, false);
        for &member in self.held.iter().chain(self.pending.iter().map(|(member, _)| member)) {
            if member.id == candidate.id {
                return Want::No;
            }
            if member.subgroup == candidate.subgroup {
                let before = ahead(me.id, member.id) < distance;
                nearer_ahead += usize::from(before);
                nearer_behind += usize::from(!before);
                slot_filled |= shape.slot(member) == slot;
            }
        }
        if candidate.subgroup == me.subgroup && nearer_ahead.min(nearer_behind) < shape.neighbours()
        {
            Want::Neighbour
        } else if self.held.len() + self.pending.len() < shape.limit
            || (slot.is_some() && !slot_filled && !self.saturated)
        {
            Want::Some
        } else {
            Want::No
        }
    }

    /// Chooses anew among `known`, which is in order of id, and reports each member that is taken
    /// (true) or given up. `fame` ranks equals, the lowest first.
    pub(super) fn choose(
        &mut self,
        shape: Shape,
        known: &[Member],
        mut fame: impl FnMut(NodeId) -> u32,
        mut changed: impl FnMut(NodeId, bool),
    ) {
        self.pending.retain(|(member, _)| find(known, member.id).is_none());
        self.saturated = false;
        let mut chosen = known.to_vec();
        if known.len() > shape.limit {
            chosen.sort_by_cached_key(|member| (!self.holds(member.id), fame(member.id)));
            let near = neighbours(known, shape.me, shape.neighbours());
            let mut slots = Vec::new();
            let mut tier = |member: &Member| {
                let slot = shape.slot(*member);
                let filled = slots.iter().filter(|&&other| other == slot).count();
                if filled < 2 && slot.is_some() {
                    slots.push(slot);
                }
                match slot {
                    _ if near.contains(member) => 0,
                    Some(_) => 1 + filled,
                    None => 3,
                }
            };
            let mut tiers: Vec<_> = chosen.iter().map(|member| (tier(member), *member)).collect();
            tiers.sort_by_key(|&(tier, _)| tier);
            self.saturated = tiers[shape.limit - 1].0 <= 1;
            chosen = tiers[..shape.limit].iter().map(|&(_, member)| member).collect();
            chosen.sort_unstable_by_key(|member| member.id);
        }
        for member in self.held.iter().filter(|member| find(&chosen, member.id).is_none()) {
            changed(member.id, false);
        }
        for member in chosen.iter().filter(|member| !self.holds(member.id)) {
            changed(member.id, true);
        }
        self.held = chosen;
    }

    /// The members that others could stand in for.
    pub(super) fn spare(&self, shape: Shape) -> Vec<NodeId> {
        let near = neighbours(&self.held, shape.me, shape.neighbours());
        let shares_slot = |member: &Member| {
            let slot = shape.slot(*member);
            slot.is_none() || self.held.iter().any(|m| m != member && shape.slot(*m) == slot)
        };
        let spare = self.held.iter().filter(|member| !near.contains(member) && shares_slot(member));
        spare.map(|member| member.id).collect()
    }
}

/// How far `to` lies ahead of `from` on the ring.
pub(super) fn ahead(from: NodeId, to: NodeId) -> u64 {
    to.0.wrapping_sub(from.0)
}

/// How far apart two places on the ring are, the shorter way.
pub(super) fn apart(one: NodeId, other: NodeId) -> u64 {
    ahead(one, other).min(ahead(other, one))
}

pub(super) fn find(members: &[Member], id: NodeId) -> Option<&Member> {
    members.binary_search_by_key(&id, |member| member.id).ok().map(|at| &members[at])
}

/// The others in `centre`'s subgroup, once round the ring from it. `members` is in order of id.
pub(super) fn around(
    members: &[Member],
    centre: Member,
) -> impl DoubleEndedIterator<Item = Member> + Clone {
    let (before, after) = members.split_at(members.partition_point(|m| m.id < centre.id));
    after
        .iter()
        .chain(before)
        .copied()
        .filter(move |m| m.subgroup == centre.subgroup && m.id != centre.id)
}

/// Up to `count` on each side of `centre` in its subgroup, the nearest first.
pub(super) fn neighbours(members: &[Member], centre: Member, count: usize) -> Vec<Member> {
    let mut ring = around(members, centre);
    let pairs = (0..count).flat_map(|_| [ring.next(), ring.next_back()]);
    pairs.flatten().collect()
}

/// The size of `centre`'s subgroup with it, from how densely its neighbours lie.
pub(super) fn density(members: &[Member], centre: Member, count: usize) -> u32 {
    let known = around(members, centre).count();
    let ring = around(members, centre);
    match (ring.clone().nth(count - 1), ring.rev().nth(count - 1)) {
        (Some(last), Some(first)) if known >= 2 * count => {
            let span = ahead(first.id, last.id) as f64 / u64::MAX as f64;
            (((2 * count - 1) as f64 / span) as u32).clamp(known as u32 + 1, 1 << 24)
        }
        _ => known as u32 + 1,
    }
}
