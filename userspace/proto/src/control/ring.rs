//! The ring of node ids, on which views choose their members and the directory finds a stream.
//!
//! Every function here takes its members in order of id.

use crate::tuning::cluster::SIZE_ESTIMATE_MAX;
use crate::types::{NodeId, Step, ZoneId};
use crate::wire::control::SubgroupKey;

/// A node on a ring. Each subgroup of a stream forms a ring of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Member {
    pub(crate) id: NodeId,
    pub(crate) subgroup: SubgroupKey,
}

impl Member {
    /// A node on the cluster's ring, where all are in one subgroup.
    pub(crate) fn of_cluster(id: NodeId) -> Self {
        Self { id, subgroup: SubgroupKey { zone: ZoneId(0), step: Step::ALL } }
    }
}

/// Whether a view, or the mention of a node in gossip, is about the cluster or about a stream.
#[derive(Clone, Copy)]
pub(crate) enum Scope {
    Cluster,
    Stream,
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

/// The other members of `centre`'s subgroup, once around the ring from `centre`.
pub(super) fn around(
    members: &[Member],
    centre: Member,
) -> impl DoubleEndedIterator<Item = Member> + Clone {
    let (before, after) = members.split_at(members.partition_point(|m| m.id < centre.id));
    let ring = after.iter().chain(before).copied();
    ring.filter(move |member| member.subgroup == centre.subgroup && member.id != centre.id)
}

/// Up to `count` members on each side of `centre` in its subgroup, the nearest first.
pub(super) fn neighbours(members: &[Member], centre: Member, count: usize) -> Vec<Member> {
    let mut ring = around(members, centre);
    let pairs = (0..count).flat_map(|_| [ring.next(), ring.next_back()]);
    pairs.flatten().collect()
}

/// The size of `centre`'s subgroup with `centre` itself, estimated from how densely its `count`
/// neighbours on each side lie.
pub(super) fn estimate_size(members: &[Member], centre: Member, count: usize) -> u32 {
    let ring = around(members, centre);
    let known = ring.clone().count();
    match (ring.clone().nth(count - 1), ring.rev().nth(count - 1)) {
        (Some(last), Some(first)) if known >= 2 * count => {
            let span = ahead(first.id, last.id) as f64 / u64::MAX as f64;
            (((2 * count - 1) as f64 / span) as u32).clamp(known as u32 + 1, SIZE_ESTIMATE_MAX)
        }
        _ => known as u32 + 1,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbours_wrap_around_and_tell_the_size_of_the_ring() {
        let at = |place: u64| Member::of_cluster(NodeId(place << 54));
        let known = [1, 2, 500, 1_022, 1_023].map(at);
        assert_eq!(neighbours(&known, at(0), 2), [1, 1_023, 2, 1_022].map(at));
        assert_eq!(estimate_size(&known, at(0), 2), 768);
        assert_eq!(estimate_size(&known, at(0), 3), 6);
    }
}
