//! The cluster: which nodes this node wants for peers, and how it hears of them.
//!
//! Membership gossip follows lpbcast: the protocol of Eugster et al., as Cacco, Ferigo and Zardini
//! describe it in "Lightweight Probabilistic Broadcast". Each tick one peer is probed, and the
//! probe names some other nodes. A named node is only a candidate. If the cluster's [`view`] wants
//! it, it is dialled, and it enters the view once it has answered for itself. The ring that the
//! views form carries the lookups of the [`directory`].

mod directory;
pub(crate) mod view;

use std::sync::Arc;

use directory::{Directory, next_hop};
use view::{View, ViewSpec, Want};

use super::api::{ControlConfig, Notice};
use super::outputs::Outputs;
use super::peers::Peers;
use super::peers::liveness::{self, FollowUp};
use super::peers::strangers::{Admitted, Applicant};
use super::peers::table::PeerTable;
use super::ring::{self, Member, Scope};
use crate::tuning::cluster::{
    CLUSTER_GOSSIP_TICK, GOSSIP_CYCLE_TICKS, HOPS_MAX, NAMED_MAX, PROBE_PAUSE, STREAM_GOSSIP_TICK,
    SWAP_TICKS,
};
use crate::tuning::peers::DOUBTS_MAX;
use crate::types::{DropReason, Drops, Instant, NodeId, Rng};
use crate::update::Update;
use crate::wire::control::{Found, Greeting, Lookup, Message, Record};

/// The cluster's view, and this node's part of the directory.
pub(super) struct Cluster {
    view: View,
    /// The peers have changed since the view was chosen.
    stale: bool,
    directory: Directory,
    drops: Arc<Drops>,
}

impl Cluster {
    pub(super) fn new(id: NodeId, config: &ControlConfig, drops: Arc<Drops>) -> Self {
        let spec = ViewSpec {
            scope: Scope::Cluster,
            me: Member::of_cluster(id),
            limit: config.view_limit(),
            routed: true,
            purge_by_frequency: config.tuning.purge_by_frequency,
        };
        let (view, directory) = (View::new(spec), Directory::default());
        Self { view, stale: false, directory, drops }
    }

    /// The cluster's estimated size; `None` while the view holds everyone.
    pub(super) fn size(&self, table: &PeerTable) -> Option<u32> {
        table.is_partial().then(|| self.view.estimate_size(table.ring()))
    }

    // The view.

    /// Makes an applicant a peer and probes it, or refuses it. True if it has become a peer.
    pub(super) fn admit(
        &mut self,
        now: Instant,
        applicant: Applicant,
        greeting: &Greeting,
        peers: &mut Peers,
        rng: &mut Rng,
        out: &mut Outputs,
    ) -> bool {
        let id = applicant.record.id;
        let is_neighbour = self.view.wants(Member::of_cluster(id)) == Want::Neighbour;
        match peers.admit(now, applicant, greeting, is_neighbour) {
            Admitted::Yes(contact) => {
                out.update(Update::Contact(contact));
                out.notify(Notice::PeerUp(id, contact.address));
                self.stale = true;
                self.probe(now, id, peers.table_mut(), rng);
                return true;
            }
            Admitted::NoRoom => {
                let others = self.name_peers(id, false, peers.table(), rng);
                peers.refuse(now, applicant.record, greeting, others);
            }
            Admitted::Unwanted => {}
        }
        false
    }

    /// A node is no longer a peer.
    pub(super) fn forget(&mut self, id: NodeId) {
        self.view.forget(id);
        self.stale = true;
    }

    /// Chooses the view anew if the peers have changed.
    pub(super) fn refresh_view(&mut self, now: Instant, table: &mut PeerTable, rng: &mut Rng) {
        self.view.expire(now);
        if std::mem::take(&mut self.stale) {
            let known = table.ring().to_vec();
            self.view.choose(&known, table, rng);
        }
    }

    /// Now and then gives up a well-known member, so that the nodes that came first do not stay in
    /// everyone's view.
    pub(super) fn swap_member(&mut self, tick: u64, table: &mut PeerTable, rng: &mut Rng) {
        if tick.is_multiple_of(SWAP_TICKS) {
            self.view.shed(table, rng);
            table.iter_mut().for_each(|peer| peer.fade_mentions());
        }
    }

    // Gossip.

    /// The peer to probe at this tick: in turn the peer that has waited longest, and a neighbour on
    /// the cluster's ring. A neighbour also gets the streams' tick if they have no use for it.
    pub(super) fn gossip_target(
        &self,
        now: Instant,
        tick: u64,
        table: &PeerTable,
    ) -> Option<NodeId> {
        let turn = tick % GOSSIP_CYCLE_TICKS;
        if table.is_partial() && [CLUSTER_GOSSIP_TICK, STREAM_GOSSIP_TICK].contains(&turn) {
            return table.least_probed(&self.view.neighbours(table.ring()));
        }
        let live = table.iter().filter(|peer| !peer.is_suspect());
        let peer = live.min_by_key(|peer| peer.probed_at())?;
        (now - peer.probed_at() >= PROBE_PAUSE).then_some(peer.id())
    }

    /// Probes a peer, and names some other peers and the suspects to it.
    pub(super) fn gossip_with(&self, now: Instant, id: NodeId, peers: &mut Peers, rng: &mut Rng) {
        self.probe(now, id, peers.table_mut(), rng);
        peers.check_busy_path(now, id);
        let table = peers.table_mut();
        table.post(id, Message::Peers(self.name_peers(id, false, table, rng)));
        if let Some(doubts) = liveness::doubts(table) {
            table.post(id, doubts);
        }
    }

    /// Probes a peer. A peer that has never answered is also told whom else this node knows.
    pub(super) fn probe(&self, now: Instant, id: NodeId, table: &mut PeerTable, rng: &mut Rng) {
        if liveness::probe(now, id, table) == FollowUp::Introduce {
            self.introduce(id, table, rng);
        }
    }

    /// Probes those of the doubted nodes that are peers, and have not spoken just now.
    pub(super) fn probe_doubted(
        &self,
        now: Instant,
        ids: &[NodeId],
        table: &mut PeerTable,
        rng: &mut Rng,
    ) {
        for &id in ids.iter().take(DOUBTS_MAX) {
            if table.get_mut(id).is_some_and(|peer| peer.note_doubt(now)) {
                self.probe(now, id, table, rng);
            }
        }
    }

    /// Probes a peer that the shards find silent, unless it was probed just now.
    pub(super) fn probe_silent(
        &self,
        now: Instant,
        id: NodeId,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) {
        if table.get_mut(id).is_some_and(|peer| peer.note_silence(now)) {
            self.probe(now, id, table, rng);
        }
    }

    /// Tells a new peer whom else this node knows. The peer waits for this list, so an empty list
    /// is sent too.
    pub(super) fn introduce(&self, id: NodeId, table: &mut PeerTable, rng: &mut Rng) {
        let records = self.name_peers(id, table.len() <= table.view_limit(), table, rng);
        if records.is_empty() {
            table.post(id, Message::Peers(Vec::new()));
        }
        for chunk in records.chunks(NAMED_MAX) {
            table.post(id, Message::Peers(chunk.to_vec()));
        }
    }

    /// The live peers to name to the node `to`: all if `whole`, and otherwise a sample.
    fn name_peers(&self, to: NodeId, whole: bool, table: &PeerTable, rng: &mut Rng) -> Vec<Record> {
        let named = self.view.sample(table.ring(), Member::of_cluster(to), whole, rng);
        named.iter().filter_map(|member| Some(table.live(member.id)?.record())).collect()
    }

    /// Dials those of the nodes that a peer has named which the view wants.
    pub(super) fn handle_peers(
        &mut self,
        now: Instant,
        from: NodeId,
        records: &[Record],
        peers: &mut Peers,
    ) {
        if let Some(peer) = peers.table_mut().get_mut(from) {
            peer.note_introduced();
        }
        for &record in records {
            let member = Member::of_cluster(record.id);
            if !peers.table_mut().note_mention(Scope::Cluster, record.id)
                && self.view.wants(member) != Want::No
                && peers.dial(now, record, false)
            {
                self.view.expect(now, member);
            }
        }
    }

    // The directory.

    /// Passes a lookup on, or answers it and lists its asker if the tables have `room`. Returns the
    /// answer if this node is the asker.
    pub(super) fn handle_lookup(
        &mut self,
        now: Instant,
        lookup: Lookup,
        room: bool,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) -> Option<Found> {
        let (me, Lookup { stream, asker, .. }) = (self.view.me(), lookup);
        if let Some(hops_left) = lookup.hops_left.min(HOPS_MAX).checked_sub(1) {
            if let Some(next) = next_hop(me.id, NodeId(stream.0), table) {
                self.forward(
                    now,
                    next,
                    Message::Lookup(Lookup { hops_left, ..lookup }),
                    table,
                    rng,
                );
                return None;
            }
            // The neighbours had the listings before this node came, and have them when it goes.
            for neighbour in ring::neighbours(table.ring(), me, 1) {
                let repeat = Lookup { hops_left: 0, wants_answer: false, ..lookup };
                table.post(neighbour.id, Message::Lookup(repeat));
            }
        }
        let records = self.directory.others(stream, asker.record);
        if room {
            self.directory.list(now, stream, asker);
        } else {
            self.drops.count(DropReason::TableFull);
        }
        if !lookup.wants_answer && records.is_empty() {
            return None;
        }
        let found = Found { stream, asker: asker.record.id, hops_left: HOPS_MAX, records };
        self.handle_found(now, found, table, rng)
    }

    /// Passes the directory's answer on, or returns it if this node is the asker.
    pub(super) fn handle_found(
        &self,
        now: Instant,
        found: Found,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) -> Option<Found> {
        let me = self.view.me().id;
        if found.asker == me {
            return Some(found);
        }
        match (next_hop(me, found.asker, table), found.hops_left.min(HOPS_MAX).checked_sub(1)) {
            (Some(next), Some(hops_left)) => {
                self.forward(now, next, Message::Found(Found { hops_left, ..found }), table, rng);
            }
            _ => self.drops.count(DropReason::NoContact),
        }
        None
    }

    fn forward(
        &self,
        now: Instant,
        to: NodeId,
        message: Message,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) {
        // A far peer is seldom probed, and if it has crashed it swallows every retry.
        self.probe_doubted(now, &[to], table, rng);
        table.post(to, message);
    }

    pub(super) fn expire_listings(&mut self, now: Instant) {
        self.directory.expire(now);
    }

    /// What the directory takes. The view is counted with the peers.
    pub(super) fn memory_bytes(&self) -> usize {
        self.directory.memory_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::{config, member, record, rng};
    use crate::types::StreamId;
    use crate::wire::control::MemberRecord;

    #[test]
    fn the_node_nearest_to_a_stream_lists_its_askers_and_other_nodes_pass_lookups_on() {
        let mut cluster = Cluster::new(NodeId(0), &config(), Arc::default());
        let mut table = PeerTable::of_hosts(4, [100]);
        let mut ask = |host, stream| {
            let asker = MemberRecord { record: record(host), subgroup: member(host, 1.0).subgroup };
            let lookup =
                Lookup { stream: StreamId(stream), asker, hops_left: 9, wants_answer: true };
            let found = cluster.handle_lookup(Instant::START, lookup, true, &mut table, &mut rng());
            found.map(|found| found.records.iter().map(|it| it.record).collect::<Vec<_>>())
        };
        assert_eq!([ask(100, 1), ask(0, 99)], [None, None]);
        assert_eq!(ask(0, 1), Some(vec![record(100)]));
    }
}
