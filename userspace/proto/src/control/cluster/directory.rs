//! How a stream's members find each other in a cluster that has outgrown the view.
//!
//! A lookup is passed to ever nearer peers until it reaches the node nearest to the stream's id.
//! That node and its two neighbours list the asker, and answer with the others that they list.

use rustc_hash::FxHashMap;

use crate::control::peers::table::PeerTable;
use crate::control::ring::{self, Member, apart};
use crate::tuning::cluster::{LISTED, LISTED_A_SUBGROUP, LISTED_MAX};
use crate::tuning::control_memory::{LISTED_STREAM_BYTES, LISTING_BYTES};
use crate::types::{Instant, NodeId, StreamId};
use crate::wire::control::{MemberRecord, Record};

/// The members that this node lists for others.
#[derive(Default)]
pub(super) struct Directory {
    /// Each stream's listings, the latest last.
    streams: FxHashMap<StreamId, Vec<Listing>>,
    listings: usize,
}

struct Listing {
    member: MemberRecord,
    at: Instant,
}

const _: () = assert!(size_of::<Listing>() <= LISTING_BYTES);

impl Directory {
    /// Lists a member, in place of the oldest if there is no room.
    pub(super) fn list(&mut self, now: Instant, stream: StreamId, member: MemberRecord) {
        let listings = self.streams.entry(stream).or_default();
        self.listings -= listings.len();
        listings.retain(|other| other.member.record.address != member.record.address);
        let alike = |other: &Listing| other.member.subgroup == member.subgroup;
        if listings.iter().filter(|other| alike(other)).count() >= LISTED_A_SUBGROUP {
            listings.remove(listings.iter().position(alike).unwrap_or(0));
        } else if listings.len() >= LISTED_MAX {
            listings.remove(0);
        }
        listings.push(Listing { member, at: now });
        self.listings += listings.len();
    }

    /// The listed members of a stream other than `asker`, the latest first.
    pub(super) fn others(&self, stream: StreamId, asker: Record) -> Vec<MemberRecord> {
        let listings = self.streams.get(&stream).into_iter().flatten().rev();
        listings.map(|listing| listing.member).filter(|member| member.record != asker).collect()
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.streams.retain(|_, listings| {
            listings.retain(|listing| now - listing.at < LISTED);
            !listings.is_empty()
        });
        self.listings = self.streams.values().map(Vec::len).sum();
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.listings * LISTING_BYTES + self.streams.len() * LISTED_STREAM_BYTES
    }
}

/// The peer nearest to `place` on the ring, if it is nearer than this node, `me`. Suspects are
/// passed over, unless one is at that very place.
pub(super) fn next_hop(me: NodeId, place: NodeId, table: &PeerTable) -> Option<NodeId> {
    let is_live = |member: &Member| table.live(member.id).is_some();
    let others = ring::around(table.ring(), Member::of_cluster(place));
    let (after, before) = (others.clone().find(is_live), others.rev().find(is_live));
    let candidates = [ring::find(table.ring(), place).copied(), after, before];
    let ids = candidates.into_iter().flatten().map(|member| member.id);
    ids.min_by_key(|&id| apart(id, place)).filter(|&id| apart(id, place) < apart(me, place))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::{member, record};

    #[test]
    fn a_large_subgroup_does_not_crowd_out_a_small_one() {
        let (mut directory, stream) = (Directory::default(), StreamId(1));
        for host in 1..=30 {
            let subgroup = member(host, if host == 1 { 0.1 } else { 1.0 }).subgroup;
            directory.list(Instant::START, stream, MemberRecord { record: record(host), subgroup });
        }
        let others = directory.others(stream, record(30));
        assert!(others.iter().map(|member| member.record).eq([29, 28, 1].map(record)));
        directory.expire(Instant::START + LISTED);
        assert_eq!(directory.memory_bytes(), 0);
    }

    #[test]
    fn a_lookup_moves_only_nearer() {
        let table = PeerTable::of_hosts(4, [100, 200]);
        let hops = [10, 120, 190].map(|place| next_hop(NodeId(0), NodeId(place), &table));
        assert_eq!(hops, [None, Some(NodeId(100)), Some(NodeId(200))]);
    }
}
