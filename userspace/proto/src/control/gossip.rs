//! Membership gossip, after Eugster et al., Lightweight Probabilistic Broadcast.
//!
//! Each tick one peer is probed, and the probe names some members: those nearest to the recipient,
//! which pulls the ring together, and some at random. A name is only a candidate. If a view wants
//! it, it is dialled, and it enters the view once it has answered for itself.

use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use rand::Rng as _;
use rand::seq::IndexedRandom;

use super::Control;
use super::peers::Peers;
use super::view::{self, Member, Ring, Shape, View, Want};
use crate::tuning::{Push, Tuning};
use crate::types::{NodeId, Rng, StreamId};
use crate::wire::control::{Greeting, MemberRecord, Members, Message, Record};

/// The members named on each side of the recipient, and at random.
const NAMED_NEAR: usize = 4;
const NAMED_RANDOM: usize = 6;

/// The most members in one message, which fit a packet even on IPv6.
const NAMED_MAX: usize = 30;

/// A peer that was probed this lately is left alone, which keeps a small cluster quiet.
const PROBE_PAUSE: Duration = Duration::from_secs(1);

/// The ticks between two swaps of a member for another: rare where a tree rests on the view.
const SWAP_TICKS: u64 = 40;

pub(super) struct Gossip {
    /// The cluster's view, and whether it is to be chosen anew.
    pub(super) view: View,
    pub(super) stale: bool,
    /// The stream that was last gossiped about.
    cursor: StreamId,
}

impl Default for Gossip {
    fn default() -> Self {
        Self { view: View::default(), stale: false, cursor: StreamId(0) }
    }
}

/// Has `view` choose among `known`, and keeps the peers' counts of holders true.
pub(super) fn choose(
    view: &mut View,
    shape: Shape,
    known: &[Member],
    peers: &mut Peers,
    tuning: &Tuning,
    rng: &mut Rng,
) {
    let mut changes = Vec::new();
    view.choose(
        shape,
        known,
        |id| fame(peers, shape, id, tuning, rng),
        |id, held| changes.push((id, held)),
    );
    for (id, held) in changes {
        if let Some(peer) = peers.get_mut(id) {
            peer.holders = peer.holders.saturating_add_signed(if held { 1 } else { -1 });
        }
    }
}

/// How ready a full view is to give the peer up.
fn fame(peers: &Peers, shape: Shape, id: NodeId, tuning: &Tuning, rng: &mut Rng) -> u32 {
    let lot = u32::from(rng.random::<u8>());
    match peers.get(id) {
        Some(peer) if peer.contact.suspect => u32::MAX,
        Some(peer) if tuning.purge_by_frequency => {
            let crowded = shape.routed && peer.says(Greeting::CROWDED);
            u32::from(crowded) << 24 | u32::from(peer.mentions[shape.ring as usize]) << 8 | lot
        }
        _ => lot,
    }
}

/// The members to name to `to`: all if `whole`, and otherwise a sample. Its random part comes from
/// the view, so that a node is named about as often as it is held.
fn sample(known: &[Member], view: &View, to: Member, whole: bool, rng: &mut Rng) -> Vec<Member> {
    if whole {
        return known.iter().copied().filter(|member| member.id != to.id).collect();
    }
    let mut named = view::neighbours(known, to, NAMED_NEAR);
    for member in (0..NAMED_RANDOM).filter_map(|_| view.held().choose(rng)) {
        if member.id != to.id && !named.contains(member) {
            named.push(*member);
        }
    }
    named
}

impl Control {
    /// Whether the cluster has outgrown the view.
    pub(super) fn is_partial(&self) -> bool {
        self.peers.len() >= self.config.tuning.view || self.peers.any_full()
    }

    pub(super) fn cluster_shape(&self) -> Shape {
        Shape {
            ring: Ring::Cluster,
            me: Member::of_cluster(self.id),
            limit: self.config.tuning.view,
            routed: true,
        }
    }

    pub(super) fn cluster_size(&self) -> u32 {
        let shape = self.cluster_shape();
        view::density(self.peers.ring(), shape.me, shape.neighbours())
    }

    pub(super) fn refresh_cluster_view(&mut self) {
        self.gossip.view.expire(self.now);
        if std::mem::take(&mut self.gossip.stale) {
            let (shape, known) = (self.cluster_shape(), self.peers.ring().to_vec());
            let tuning = &self.config.tuning;
            choose(&mut self.gossip.view, shape, &known, &mut self.peers, tuning, &mut self.rng);
        }
    }

    /// Probes one peer: in turn the one that has waited longest, and a neighbour on some ring.
    pub(super) fn gossip_once(&mut self) {
        let partial = self.is_partial();
        let target = match self.ticks % 4 {
            1 if partial => self.cluster_neighbour(),
            3 if partial => self.gossip_stream().or_else(|| self.cluster_neighbour()),
            _ => self.longest_unprobed(),
        };
        let Some(id) = target else { return };
        self.probe(id);
        if let Some(peer) = self.peers.get_mut(id).filter(|_| self.traffic.flowing) {
            peer.path.check(self.now);
        }
        let records = self.peers_for(id, false);
        self.post(id, Message::Peers(records));
        if let Some(doubts) = self.doubts() {
            self.post(id, doubts);
        }
        if partial {
            self.advertise_watchers(id);
            self.swap_members();
        }
    }

    fn longest_unprobed(&self) -> Option<NodeId> {
        let live = self.peers.iter().filter(|peer| !peer.contact.suspect);
        let peer = live.min_by_key(|peer| peer.health.probed_at)?;
        (self.now - peer.health.probed_at >= PROBE_PAUSE).then_some(peer.contact.id)
    }

    fn cluster_neighbour(&self) -> Option<NodeId> {
        let shape = self.cluster_shape();
        self.least_probed(&view::neighbours(self.peers.ring(), shape.me, shape.neighbours()))
    }

    fn least_probed(&self, members: &[Member]) -> Option<NodeId> {
        let live = members.iter().filter_map(|member| self.peers.live(member.id));
        live.min_by_key(|peer| peer.health.probed_at).map(|peer| peer.contact.id)
    }

    /// Trades members of the next stream in turn with one of them, and returns that one.
    fn gossip_stream(&mut self) -> Option<NodeId> {
        let later = self.streams.range((Excluded(self.gossip.cursor), Unbounded));
        let (&stream_id, stream) = later.chain(&self.streams).next()?;
        self.gossip.cursor = stream_id;
        let (shape, held) = (self.stream_shape(stream), stream.view.held());
        let near = view::neighbours(held, shape.me, shape.neighbours());
        let anyone = near.is_empty() || self.rng.random_ratio(1, 3);
        let id = self.least_probed(if anyone { held } else { &near })?;
        self.send_members(id, stream_id, true);
        Some(id)
    }

    /// Now and then gives up a well-known member, so that the nodes that came first do not stay
    /// in everyone's view.
    fn swap_members(&mut self) {
        let tuning = self.config.tuning;
        let stream_ticks = if tuning.push == Push::Divided { SWAP_TICKS } else { 2 };
        if self.ticks.is_multiple_of(stream_ticks)
            && let Some(stream) = self.streams.get(&self.gossip.cursor)
        {
            let (id, shape) = (self.gossip.cursor, self.stream_shape(stream));
            if let Some(stream) = self.streams.get_mut(&id) {
                shed(&mut stream.view, shape, &mut self.peers, &tuning, &mut self.rng);
            }
        }
        if self.ticks.is_multiple_of(SWAP_TICKS) {
            let shape = self.cluster_shape();
            shed(&mut self.gossip.view, shape, &mut self.peers, &tuning, &mut self.rng);
            let mentions = self.peers.iter_mut().flat_map(|peer| &mut peer.mentions);
            mentions.for_each(|count| *count -= *count / 4);
        }
    }

    pub(super) fn peers_for(&mut self, to: NodeId, whole: bool) -> Vec<Record> {
        let named = sample(
            self.peers.ring(),
            &self.gossip.view,
            Member::of_cluster(to),
            whole,
            &mut self.rng,
        );
        named.iter().filter_map(|member| Some(self.peers.live(member.id)?.record())).collect()
    }

    /// Tells a new peer whom else we know.
    pub(super) fn introduce(&mut self, id: NodeId) {
        let records = self.peers_for(id, self.peers.len() <= self.config.tuning.view);
        if records.is_empty() {
            self.post(id, Message::Peers(Vec::new()));
        }
        for chunk in records.chunks(NAMED_MAX) {
            self.post(id, Message::Peers(chunk.to_vec()));
        }
    }

    pub(super) fn handle_peers(&mut self, from: NodeId, records: &[Record]) {
        if let Some(peer) = self.peers.get_mut(from) {
            peer.introduced = true;
        }
        let shape = self.cluster_shape();
        for &record in records {
            if self.note_mention(Ring::Cluster, record.id) {
                continue;
            }
            let member = Member::of_cluster(record.id);
            let want = self.gossip.view.wants(shape, member);
            if want != Want::No && self.dial(record, false) {
                self.gossip.view.expect(self.now, member);
            }
        }
    }

    /// True if the node is a contact already.
    fn note_mention(&mut self, ring: Ring, id: NodeId) -> bool {
        let count = self.peers.get_mut(id).map(|peer| &mut peer.mentions[ring as usize]);
        count.map(|count| *count = count.saturating_add(1)).is_some()
    }

    /// Names some of a stream's members to one of them.
    pub(super) fn send_members(&mut self, to: NodeId, stream_id: StreamId, wants_answer: bool) {
        let known = self.rosters.members(stream_id);
        let (Some(stream), Some(&member)) = (self.streams.get(&stream_id), view::find(known, to))
        else {
            return;
        };
        let shape = self.stream_shape(stream);
        let complete = known.len() < shape.limit;
        let size = view::density(known, shape.me, shape.neighbours());
        let seat = |member: &Member| {
            Some(MemberRecord {
                record: self.peers.live(member.id)?.record(),
                subgroup: member.subgroup,
            })
        };
        let named = sample(known, &stream.view, member, complete, &mut self.rng);
        let mut records: Vec<_> = named.iter().filter_map(seat).collect();
        while !records.is_empty() {
            let rest = records.split_off(records.len().min(NAMED_MAX));
            let wants_answer = wants_answer && rest.is_empty();
            let members = Members { stream: stream_id, wants_answer, complete, size, records };
            self.post(to, Message::Members(members));
            records = rest;
        }
        if wants_answer && named.is_empty() {
            let members = Members { stream: stream_id, wants_answer, complete, size, records };
            self.post(to, Message::Members(members));
        }
    }

    pub(super) fn handle_members(&mut self, from: NodeId, members: &Members) {
        let Some(stream) = self.streams.get_mut(&members.stream) else { return };
        if let Some(&sender) = view::find(self.rosters.members(members.stream), from) {
            stream.note_size(sender.subgroup, members.size);
            if members.wants_answer {
                self.welcome(members.stream, sender);
            }
        }
        self.consider(members.stream, &members.records, members.complete);
        if members.wants_answer {
            self.send_members(from, members.stream, false);
        }
    }

    /// With random push, a member gets copies in proportion to the views that hold it. So whoever
    /// gossips enters the recipient's view, as in lpbcast, and all are held about equally.
    fn welcome(&mut self, id: StreamId, sender: Member) {
        let Some(shape) = self.streams.get(&id).map(|stream| self.stream_shape(stream)) else {
            return;
        };
        let Some(stream) = self.streams.get_mut(&id) else { return };
        if shape.routed || stream.view.holds(sender.id) {
            return;
        }
        shed(&mut stream.view, shape, &mut self.peers, &self.config.tuning, &mut self.rng);
        if let Some(peer) = self.peers.get_mut(sender.id) {
            stream.view.insert(sender);
            peer.holders += 1;
            self.stale_soon.insert(id);
        }
    }

    /// Dials those of `records` that the stream's view wants. With `scarce`, no others would do.
    pub(super) fn consider(&mut self, stream_id: StreamId, records: &[MemberRecord], scarce: bool) {
        for seat in records {
            if self.note_mention(Ring::Stream, seat.record.id) {
                continue;
            }
            let Some(stream) = self.streams.get(&stream_id) else { return };
            let member = Member { id: seat.record.id, subgroup: seat.subgroup };
            let want = stream.view.wants(self.stream_shape(stream), member);
            let needed = scarce || want == Want::Neighbour || !stream.publishers.is_empty();
            if want != Want::No
                && self.dial(seat.record, needed)
                && let Some(stream) = self.streams.get_mut(&stream_id)
            {
                stream.view.expect(self.now, member);
            }
        }
    }
}

/// Makes room in a full view, which the next name or the next choice fills.
fn shed(view: &mut View, shape: Shape, peers: &mut Peers, tuning: &Tuning, rng: &mut Rng) {
    if view.held().len() < shape.limit {
        return;
    }
    let worst = view.spare(shape).into_iter().max_by_key(|&id| fame(peers, shape, id, tuning, rng));
    if let Some(peer) = worst.and_then(|id| peers.get_mut(id)) {
        view.remove(peer.contact.id);
        peer.holders = peer.holders.saturating_sub(1);
    }
}
