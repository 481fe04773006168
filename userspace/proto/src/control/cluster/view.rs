//! A bounded choice of members: the cluster's view, or one stream's.
//!
//! While all members fit, a view holds all. Beyond that it keeps, in this order: the nearest
//! members on the ring of ids in this node's subgroup; one member for each *slot*, which is a
//! doubling distance on that ring or another subgroup; a second for each slot; and whoever else it
//! already has. Among equals it gives up the member that gossip names most often, as lpbcast does.

use rand::Rng as _;
use rand::seq::IndexedRandom;

use crate::control::peers::table::PeerTable;
use crate::control::ring::{self, Member, Scope, ahead, find};
use crate::tuning::cluster::{
    EXPECTED, EXPECTED_MAX, MEMBERS_A_SLOT, NAMED_NEAR, NAMED_RANDOM, NEIGHBOURS,
    NEIGHBOURS_DIVISOR,
};
use crate::types::{Instant, NodeId, Rng, Step};
use crate::wire::control::{Greeting, SubgroupKey};

/// What a view is built around.
#[derive(Clone, Copy)]
pub(crate) struct ViewSpec {
    pub(crate) scope: Scope,
    pub(crate) me: Member,
    /// The most members that the view holds.
    pub(crate) limit: usize,
    /// Whether anything is routed along the ring. If not, the view is left nearly all to chance.
    pub(crate) routed: bool,
    /// Whether a full view gives up a well-known member, and not one at random.
    pub(crate) purge_by_frequency: bool,
}

/// A part of the view that only certain members can fill.
#[derive(Clone, Copy, PartialEq)]
enum Slot {
    /// In this node's subgroup, at a distance with this many leading zeros.
    Distance(u32),
    OtherSubgroup(SubgroupKey),
}

/// A member's claim to a place in a full view, the strongest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    Neighbour,
    /// It fills a slot, behind this many other members.
    Slot(usize),
    None,
}

/// How ready a full view is to give a member up, the readiest last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Expendable {
    Live { crowded: bool, mentions: u16, lot: u8 },
    Suspect,
}

/// Why a view would take a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Want {
    No,
    /// The view has room, or an empty slot.
    Room,
    Neighbour,
}

/// The members that this node holds. Each has a hold on its peer for as long as it is in the view.
pub(crate) struct View {
    spec: ViewSpec,
    /// In order of id.
    held: Vec<Member>,
    /// The nodes that were dialled for this view, and count as held for a while.
    expected: Vec<Expected>,
    /// There are more slots than room.
    saturated: bool,
}

struct Expected {
    member: Member,
    until: Instant,
}

impl View {
    pub(crate) fn new(spec: ViewSpec) -> Self {
        Self { spec, held: Vec::new(), expected: Vec::new(), saturated: false }
    }

    pub(crate) fn me(&self) -> Member {
        self.spec.me
    }

    /// Moves this node to another subgroup. The members follow at the next [`Self::choose`].
    pub(crate) fn set_step(&mut self, step: Step) {
        self.spec.me.subgroup.step = step;
    }

    /// In order of id.
    pub(crate) fn held(&self) -> &[Member] {
        &self.held
    }

    pub(crate) fn holds(&self, id: NodeId) -> bool {
        find(&self.held, id).is_some()
    }

    /// Whether the view has room to spare after all of `known`, in which case `known` is assumed to
    /// be every member.
    pub(crate) fn is_complete(&self, known: &[Member]) -> bool {
        known.len() < self.spec.limit
    }

    /// This node's neighbours on the ring among `members`.
    pub(crate) fn neighbours(&self, members: &[Member]) -> Vec<Member> {
        ring::neighbours(members, self.spec.me, self.neighbours_a_side())
    }

    /// The size of this node's subgroup, estimated from the `known` members.
    pub(crate) fn estimate_size(&self, known: &[Member]) -> u32 {
        ring::estimate_size(known, self.spec.me, self.neighbours_a_side())
    }

    fn neighbours_a_side(&self) -> usize {
        if self.spec.routed { NEIGHBOURS.min(self.spec.limit / NEIGHBOURS_DIVISOR) } else { 1 }
    }

    /// The slot that a member could fill; `None` if it is no better than any other member.
    fn slot(&self, member: Member) -> Option<Slot> {
        let ViewSpec { me, routed, .. } = self.spec;
        if member.subgroup == me.subgroup {
            routed.then(|| Slot::Distance(ahead(me.id, member.id).leading_zeros()))
        } else {
            (member.subgroup.step != Step::NONE).then_some(Slot::OtherSubgroup(member.subgroup))
        }
    }

    /// Takes a member that the view does not hold. False if that member is not a peer.
    pub(crate) fn insert(&mut self, member: Member, table: &mut PeerTable) -> bool {
        let Some(peer) = table.get_mut(member.id) else { return false };
        peer.hold_mut().add_view();
        self.held.insert(self.held.partition_point(|held| held.id < member.id), member);
        true
    }

    /// Takes out a node that is no longer a peer. True if the view held it.
    pub(crate) fn forget(&mut self, id: NodeId) -> bool {
        let place = self.held.binary_search_by_key(&id, |member| member.id);
        place.map(|place| self.held.remove(place)).is_ok()
    }

    /// Gives up every member.
    pub(crate) fn clear(&mut self, table: &mut PeerTable) {
        self.held.drain(..).for_each(|member| release(member.id, table));
    }

    /// Counts on a node that has been dialled.
    pub(crate) fn expect(&mut self, now: Instant, member: Member) {
        self.expected.push(Expected { member, until: now + EXPECTED });
    }

    pub(crate) fn is_expecting(&self, now: Instant) -> bool {
        self.expected.iter().any(|expected| now < expected.until)
    }

    /// Stops counting on the dialled nodes that have not come.
    pub(crate) fn expire(&mut self, now: Instant) {
        self.expected.retain(|expected| now < expected.until);
        if self.expected.is_empty() {
            self.expected.shrink_to_fit();
        }
    }

    /// Whether a node is worth dialling for this view.
    pub(crate) fn wants(&self, candidate: Member) -> Want {
        if self.expected.len() >= EXPECTED_MAX {
            return Want::No;
        }
        let (me, slot) = (self.spec.me, self.slot(candidate));
        let distance = ahead(me.id, candidate.id);
        let (mut nearer_ahead, mut nearer_behind, mut slot_filled) = (0, 0, false);
        let expected = self.expected.iter().map(|expected| &expected.member);
        for &member in self.held.iter().chain(expected) {
            if member.id == candidate.id {
                return Want::No;
            }
            if member.subgroup == candidate.subgroup {
                let before = ahead(me.id, member.id) < distance;
                nearer_ahead += usize::from(before);
                nearer_behind += usize::from(!before);
                slot_filled |= self.slot(member) == slot;
            }
        }
        let nearer = nearer_ahead.min(nearer_behind);
        if candidate.subgroup == me.subgroup && nearer < self.neighbours_a_side() {
            Want::Neighbour
        } else if self.held.len() + self.expected.len() < self.spec.limit
            || (slot.is_some() && !slot_filled && !self.saturated)
        {
            Want::Room
        } else {
            Want::No
        }
    }

    /// Chooses anew among the `known` members, which are in order of id.
    pub(crate) fn choose(&mut self, known: &[Member], table: &mut PeerTable, rng: &mut Rng) {
        self.expected.retain(|expected| find(known, expected.member.id).is_none());
        self.saturated = false;
        let mut chosen = known.to_vec();
        if known.len() > self.spec.limit {
            chosen.sort_by_cached_key(|member| {
                (!self.holds(member.id), self.expendable(member.id, table, rng))
            });
            let mut claims = self.claims(&chosen, &self.neighbours(known));
            claims.sort_by_key(|&(claim, _)| claim);
            claims.truncate(self.spec.limit);
            self.saturated = claims.last().is_some_and(|&(claim, _)| claim <= Claim::Slot(0));
            chosen = claims.iter().map(|&(_, member)| member).collect();
            chosen.sort_unstable_by_key(|member| member.id);
        }
        for member in self.held.iter().filter(|member| find(&chosen, member.id).is_none()) {
            release(member.id, table);
        }
        for member in chosen.iter().filter(|member| !self.holds(member.id)) {
            if let Some(peer) = table.get_mut(member.id) {
                peer.hold_mut().add_view();
            }
        }
        self.held = chosen;
    }

    /// Each candidate's claim, where the earlier candidates get the slots.
    fn claims(&self, candidates: &[Member], neighbours: &[Member]) -> Vec<(Claim, Member)> {
        let mut filled = Vec::new();
        let mut claim = |member: Member| {
            let mut claim = Claim::None;
            if let Some(slot) = self.slot(member) {
                let others = filled.iter().filter(|&&other| other == slot).count();
                if others < MEMBERS_A_SLOT {
                    filled.push(slot);
                    claim = Claim::Slot(others);
                }
            }
            if neighbours.contains(&member) { Claim::Neighbour } else { claim }
        };
        candidates.iter().map(|&member| (claim(member), member)).collect()
    }

    fn expendable(&self, id: NodeId, table: &PeerTable, rng: &mut Rng) -> Expendable {
        let lot = rng.random();
        match table.get(id) {
            Some(peer) if peer.is_suspect() => Expendable::Suspect,
            Some(peer) if self.spec.purge_by_frequency => {
                let crowded = self.spec.routed && peer.says(Greeting::CROWDED);
                Expendable::Live { crowded, mentions: peer.mentions(self.spec.scope), lot }
            }
            _ => Expendable::Live { crowded: false, mentions: 0, lot },
        }
    }

    /// Makes room in a full view, by giving up a member that others could stand in for. The next
    /// node that gossip names, or the next choice, fills the place.
    pub(crate) fn shed(&mut self, table: &mut PeerTable, rng: &mut Rng) {
        if self.held.len() < self.spec.limit {
            return;
        }
        let neighbours = self.neighbours(&self.held);
        let is_spare = |member: &&Member| {
            let slot = self.slot(**member);
            let shares_slot = |other: &Member| other != *member && self.slot(*other) == slot;
            !neighbours.contains(member) && (slot.is_none() || self.held.iter().any(shares_slot))
        };
        let spare = self.held.iter().filter(is_spare).map(|member| member.id);
        let worst = spare.max_by_key(|&id| self.expendable(id, table, rng));
        if let Some(id) = worst.filter(|&id| table.get(id).is_some()) {
            self.forget(id);
            release(id, table);
        }
    }

    /// The `known` members to name to the member `to`: all if `whole`, and otherwise those nearest
    /// to it, which pulls the ring together, and some at random. The random ones come from the
    /// view, so that a node is named about as often as it is held.
    pub(crate) fn sample(
        &self,
        known: &[Member],
        to: Member,
        whole: bool,
        rng: &mut Rng,
    ) -> Vec<Member> {
        if whole {
            return known.iter().copied().filter(|member| member.id != to.id).collect();
        }
        let mut named = ring::neighbours(known, to, NAMED_NEAR);
        for member in (0..NAMED_RANDOM).filter_map(|_| self.held.choose(rng)) {
            if member.id != to.id && !named.contains(member) {
                named.push(*member);
            }
        }
        named
    }
}

fn release(id: NodeId, table: &mut PeerTable) {
    if let Some(peer) = table.get_mut(id) {
        peer.hold_mut().remove_view();
    }
}

#[cfg(test)]
impl ViewSpec {
    /// The spec of a stream's view on host 0, which takes all of that stream.
    pub(crate) fn with_limit(limit: usize) -> Self {
        let me = crate::control::fixtures::member(0, 1.0);
        Self { scope: Scope::Stream, me, limit, routed: true, purge_by_frequency: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::{member, rng};

    #[test]
    fn a_full_view_keeps_its_neighbours_each_distance_and_each_other_subgroup() {
        let known: Vec<_> =
            (1..=40).map(|host| member(host, if host == 20 { 0.5 } else { 1.0 })).collect();
        let (mut view, mut table) =
            (View::new(ViewSpec::with_limit(12)), PeerTable::of_hosts(12, 1..=40));
        view.choose(&known, &mut table, &mut rng());
        view.shed(&mut table, &mut rng());
        assert_eq!(view.held().len(), 11);
        assert!([1, 2, 3, 38, 39, 40, 20].into_iter().all(|host| view.holds(NodeId(host))));
        for mut distance in [4..8, 8..16] {
            assert!(distance.any(|host| view.holds(NodeId(host))));
        }
    }

    #[test]
    fn a_dialled_node_counts_as_held_until_it_is_overdue() {
        let (mut view, candidate) = (View::new(ViewSpec::with_limit(4)), member(1, 1.0));
        view.expect(Instant::START, candidate);
        assert_eq!(view.wants(candidate), Want::No);
        view.expire(Instant::START + EXPECTED);
        assert_eq!(view.wants(candidate), Want::Neighbour);
    }
}
