//! Gossip about a stream's members, in a cluster that has outgrown the view.
//!
//! The streams take turns. In its turn, a stream trades some members with one member of its view.
//! As in the cluster's gossip, a named node is dialled only if the view wants it.

use rand::Rng as _;

use super::rosters::Rosters;
use super::stream::Stream;
use super::table::StreamTable;
use crate::control::cluster::view::{View, Want};
use crate::control::peers::Peers;
use crate::control::peers::table::PeerTable;
use crate::control::ring::{self, Member, Scope};
use crate::tuning::cluster::{FAR_GOSSIP_ODDS, GOSSIP_CYCLE_TICKS, NAMED_MAX, STREAM_GOSSIP_TICK};
use crate::types::{Instant, NodeId, Rng, StreamId};
use crate::wire::control::{MemberRecord, Members, Message};

/// How the streams' views are kept, which depends on how rumors are pushed through them.
#[derive(Clone, Copy)]
pub(crate) struct ViewPolicy {
    /// Whether rumors are routed along a stream's ring.
    pub(crate) routed: bool,
    /// The ticks between two swaps of a member for another.
    pub(crate) swap_ticks: u64,
    /// What a view does about a member that starts a trade, if anything.
    pub(crate) welcome: Option<Welcome>,
}

/// Acts on a view when one of its stream's members starts a trade. True if the view has changed.
pub(crate) type Welcome = fn(&mut View, Member, &mut PeerTable, &mut Rng) -> bool;

/// Whose turn it is.
pub(super) struct StreamGossip {
    policy: ViewPolicy,
    /// The stream that had the last turn.
    last: StreamId,
}

impl StreamGossip {
    pub(super) fn new(policy: ViewPolicy) -> Self {
        Self { policy, last: StreamId(0) }
    }

    /// If this tick is for the streams, has the next stream start a trade, and returns with whom.
    pub(super) fn trade(
        &mut self,
        tick: u64,
        streams: &StreamTable,
        rosters: &Rosters,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) -> Option<NodeId> {
        if !table.is_partial() || tick % GOSSIP_CYCLE_TICKS != STREAM_GOSSIP_TICK {
            return None;
        }
        let (id, stream) = streams.next_after(self.last)?;
        self.last = id;
        let view = stream.view();
        let near = view.neighbours(view.held());
        let anyone = near.is_empty() || rng.random_ratio(1, FAR_GOSSIP_ODDS);
        let to = table.least_probed(if anyone { view.held() } else { &near })?;
        name_members(to, id, view, rosters.members(id), true, table, rng);
        Some(to)
    }

    /// Now and then gives up a well-known member of the stream that had the last turn, so that the
    /// members that came first do not stay in everyone's view.
    pub(super) fn swap_member(
        &self,
        tick: u64,
        streams: &mut StreamTable,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) {
        if tick.is_multiple_of(self.policy.swap_ticks)
            && let Some(stream) = streams.get_mut(self.last)
        {
            stream.view_mut().shed(table, rng);
        }
    }

    /// Takes the members that the peer `from` has named, and names some in return if it asks. True
    /// if the stream's view has changed.
    pub(super) fn handle_members(
        &self,
        now: Instant,
        from: Sender<'_>,
        members: &Members,
        stream: &mut Stream,
        peers: &mut Peers,
        rng: &mut Rng,
    ) -> bool {
        let mut changed = false;
        if let Some(&sender) = ring::find(from.roster, from.id) {
            stream.note_size(sender.subgroup, members.size);
            if let Some(welcome) = self.policy.welcome.filter(|_| members.wants_answer) {
                changed = welcome(stream.view_mut(), sender, peers.table_mut(), rng);
            }
        }
        dial_wanted(now, &members.records, members.complete, stream, peers);
        if members.wants_answer {
            let (id, table) = (members.stream, peers.table_mut());
            name_members(from.id, id, stream.view(), from.roster, false, table, rng);
        }
        changed
    }
}

/// A peer that has sent members, and the roster of their stream.
#[derive(Clone, Copy)]
pub(super) struct Sender<'a> {
    pub(super) id: NodeId,
    pub(super) roster: &'a [Member],
}

/// Names some of a stream's `known` members to the peer `to`, if it is one of them.
pub(super) fn name_members(
    to: NodeId,
    stream: StreamId,
    view: &View,
    known: &[Member],
    wants_answer: bool,
    table: &mut PeerTable,
    rng: &mut Rng,
) {
    let Some(&recipient) = ring::find(known, to) else { return };
    let (complete, size) = (view.is_complete(known), view.estimate_size(known));
    let named = view.sample(known, recipient, complete, rng);
    let record = |member: &Member| {
        Some(MemberRecord { record: table.live(member.id)?.record(), subgroup: member.subgroup })
    };
    let records: Vec<_> = named.iter().filter_map(record).collect();
    let mut chunks: Vec<_> = records.chunks(NAMED_MAX).collect();
    if wants_answer && named.is_empty() {
        chunks.push(&[]);
    }
    for (at, chunk) in chunks.iter().enumerate() {
        let (wants_answer, records) = (wants_answer && at + 1 == chunks.len(), chunk.to_vec());
        table.post(to, Message::Members(Members { stream, wants_answer, complete, size, records }));
    }
}

/// Dials those of `records` that the stream's view wants. With `all_needed`, no other nodes would
/// do in their place.
pub(super) fn dial_wanted(
    now: Instant,
    records: &[MemberRecord],
    all_needed: bool,
    stream: &mut Stream,
    peers: &mut Peers,
) {
    for &MemberRecord { record, subgroup } in records {
        if peers.table_mut().note_mention(Scope::Stream, record.id) {
            continue;
        }
        let member = Member { id: record.id, subgroup };
        let want = stream.view().wants(member);
        let needed = all_needed || want == Want::Neighbour || stream.users().publishes();
        if want != Want::No && peers.dial(now, record, needed) {
            stream.view_mut().expect(now, member);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::control::cluster::view::ViewSpec;
    use crate::control::fixtures::{config, member, record, rng, sealer};
    use crate::tuning::cluster::SWAP_TICKS;

    #[test]
    fn a_named_member_is_dialled_and_sought_only_if_no_other_would_do() {
        let gossip =
            StreamGossip::new(ViewPolicy { routed: true, swap_ticks: SWAP_TICKS, welcome: None });
        for complete in [false, true] {
            let (now, spec) = (Instant::START, ViewSpec::with_limit(8));
            let mut stream = Stream::new(now, "s".parse().unwrap(), spec, Arc::default());
            let mut peers = Peers::new(&config(), sealer(), Arc::default());
            let records =
                vec![MemberRecord { record: record(2), subgroup: member(2, 0.5).subgroup }];
            let members =
                Members { stream: StreamId(1), wants_answer: false, complete, size: 2, records };
            let from = Sender { id: NodeId(1), roster: &[] };
            gossip.handle_members(now, from, &members, &mut stream, &mut peers, &mut rng());
            assert!(stream.view().is_expecting(now));
            assert_eq!(peers.is_seeking(), complete);
        }
    }
}
