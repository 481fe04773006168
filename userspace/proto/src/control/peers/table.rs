//! The table of peers, with a timer for each and the queue of the peers that may be owed a packet.

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::peer::Peer;
use super::session::Standing;
use crate::control::outputs::Outputs;
use crate::control::ring::{Member, Scope};
use crate::tuning::control_memory::{PEER_BYTES, PEER_INDEX_BYTES};
use crate::tuning::peers::{
    CROWDED_THIRDS, GUEST_VIEW_MIN, GUEST_VIEWS, PEERS_MAX, UNINVITED_PEERS_MAX,
};
use crate::types::{DropReason, Drops, Instant, NodeId};
use crate::wire::control::{Greeting, Message};
use crate::wire::flag;

/// Every peer. Views hold some of them, and the rest are guests, who hold this node.
pub(crate) struct PeerTable {
    entries: FxHashMap<NodeId, Box<Entry>>,
    /// Every peer, in order of id.
    ring: Vec<Member>,
    timers: BTreeSet<(Instant, NodeId)>,
    woken: VecDeque<NodeId>,
    /// How many peers say that their view is full.
    full_peers: usize,
    view_limit: usize,
    drops: Arc<Drops>,
}

struct Entry {
    peer: Peer,
    timer: Option<Instant>,
    woken: bool,
}

const _: () = assert!(size_of::<Entry>() <= PEER_BYTES);

impl PeerTable {
    pub(super) fn new(view_limit: usize, drops: Arc<Drops>) -> Self {
        Self {
            entries: FxHashMap::default(),
            ring: Vec::new(),
            timers: BTreeSet::new(),
            woken: VecDeque::new(),
            full_peers: 0,
            view_limit,
            drops,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.ring.len()
    }

    /// Every peer, in order of id.
    pub(crate) fn ring(&self) -> &[Member] {
        &self.ring
    }

    /// Whether the cluster has outgrown the view, so that a node knows only a part of it.
    pub(crate) fn is_partial(&self) -> bool {
        self.len() >= self.view_limit || self.full_peers > 0
    }

    pub(crate) fn view_limit(&self) -> usize {
        self.view_limit
    }

    /// The flags by which a greeting tells how full this table is.
    pub(super) fn load_flags(&self) -> u8 {
        flag(Greeting::FULL, self.len() >= self.view_limit)
            | flag(Greeting::CROWDED, self.len() > self.guests_max() * CROWDED_THIRDS / 3)
    }

    /// Whether there is room for a node that this node has dialled.
    pub(super) fn has_room(&self) -> bool {
        self.len() < PEERS_MAX
    }

    /// Whether there is room for a node that has dialled this node. A guest is `irreplaceable` if
    /// no other node would do for one of the two.
    pub(super) fn has_room_for_guest(&self, irreplaceable: bool) -> bool {
        self.len() < UNINVITED_PEERS_MAX && (self.len() < self.guests_max() || irreplaceable)
    }

    fn guests_max(&self) -> usize {
        GUEST_VIEWS * self.view_limit.max(GUEST_VIEW_MIN)
    }

    pub(crate) fn get(&self, id: NodeId) -> Option<&Peer> {
        self.entries.get(&id).map(|entry| &entry.peer)
    }

    pub(crate) fn get_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        self.entries.get_mut(&id).map(|entry| &mut entry.peer)
    }

    /// The peer, unless it is a suspect.
    pub(crate) fn live(&self, id: NodeId) -> Option<&Peer> {
        self.get(id).filter(|peer| !peer.is_suspect())
    }

    pub(super) fn at(&self, address: SocketAddr) -> Option<&Peer> {
        self.iter().find(|peer| peer.contact().address == address)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.entries.values().map(|entry| &entry.peer)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.entries.values_mut().map(|entry| &mut entry.peer)
    }

    /// The live peer among `members` that has waited longest for a probe.
    pub(crate) fn least_probed(&self, members: &[Member]) -> Option<NodeId> {
        let live = members.iter().filter_map(|member| self.live(member.id));
        live.min_by_key(|peer| peer.probed_at()).map(Peer::id)
    }

    /// Counts that gossip has named a node. True if that node is a peer.
    pub(crate) fn note_mention(&mut self, scope: Scope, id: NodeId) -> bool {
        self.get_mut(id).map(|peer| peer.note_mention(scope)).is_some()
    }

    /// Adds a peer that is not in the table, and whose greeting has not been read yet.
    pub(super) fn insert(&mut self, peer: Peer) {
        let id = peer.id();
        let place = self.ring.partition_point(|member| member.id < id);
        self.ring.insert(place, Member::of_cluster(id));
        self.entries.insert(id, Box::new(Entry { peer, timer: None, woken: false }));
    }

    pub(super) fn remove(&mut self, id: NodeId) -> Option<Peer> {
        self.set_timer(id, None);
        self.ring.retain(|member| member.id != id);
        let peer = self.entries.remove(&id)?.peer;
        self.full_peers -= usize::from(peer.says(Greeting::FULL));
        Some(peer)
    }

    /// Gives a peer its greeting. `None` if the node is not a peer.
    pub(in crate::control) fn read_greeting(
        &mut self,
        now: Instant,
        id: NodeId,
        greeting: &Greeting,
        out: &mut Outputs,
    ) -> Option<Standing> {
        let peer = &mut self.entries.get_mut(&id)?.peer;
        self.full_peers -= usize::from(peer.says(Greeting::FULL));
        let standing = peer.read_greeting(now, greeting, out);
        self.full_peers += usize::from(peer.says(Greeting::FULL));
        if standing == Standing::EarlierSession {
            self.drops.count(DropReason::Stale);
        }
        Some(standing)
    }

    pub(super) fn set_timer(&mut self, id: NodeId, at: Option<Instant>) {
        let Some(entry) = self.entries.get_mut(&id).filter(|entry| entry.timer != at) else {
            return;
        };
        if let Some(old) = std::mem::replace(&mut entry.timer, at) {
            self.timers.remove(&(old, id));
        }
        self.timers.extend(at.map(|at| (at, id)));
    }

    pub(super) fn due_at(&self) -> Instant {
        self.timers.first().map_or(Instant::NEVER, |&(at, _)| at)
    }

    /// The next peer whose timer has fired.
    pub(crate) fn pop_due(&mut self, now: Instant) -> Option<NodeId> {
        let &(_, id) = self.timers.first().filter(|&&(at, _)| at <= now)?;
        self.set_timer(id, None);
        Some(id)
    }

    /// Has `poll_transmit` look at the peer.
    pub(super) fn wake(&mut self, id: NodeId) {
        if let Some(entry) = self.entries.get_mut(&id).filter(|entry| !entry.woken) {
            entry.woken = true;
            self.woken.push_back(id);
        }
    }

    pub(super) fn wake_all(&mut self) {
        for entry in self.entries.values_mut().filter(|entry| !entry.woken) {
            entry.woken = true;
            self.woken.push_back(entry.peer.id());
        }
    }

    pub(super) fn pop_woken(&mut self) -> Option<NodeId> {
        let id = self.woken.pop_front()?;
        if let Some(entry) = self.entries.get_mut(&id) {
            entry.woken = false;
        }
        Some(id)
    }

    /// Sends the peer a packet, if only a greeting.
    pub(super) fn greet(&mut self, id: NodeId) {
        if let Some(peer) = self.get_mut(id) {
            peer.owe_greeting();
            self.wake(id);
        }
    }

    /// Queues a message for a peer, or counts the message as dropped.
    pub(crate) fn post(&mut self, id: NodeId, message: Message) {
        if !self.try_post(id, message) {
            let known = self.get(id).is_some();
            self.drops.count(if known { DropReason::SendQueueFull } else { DropReason::NoContact });
        }
    }

    /// Queues a message for a peer. False if there is no such peer, or too much waits for it.
    pub(crate) fn try_post(&mut self, id: NodeId, message: Message) -> bool {
        let queued = self.get_mut(id).is_some_and(|peer| peer.queue(message));
        if queued {
            self.wake(id);
        }
        queued
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.len() * (PEER_BYTES + PEER_INDEX_BYTES)
    }
}

#[cfg(test)]
impl PeerTable {
    /// A table with a peer for each of `hosts`, as [`crate::control::fixtures`] numbers them.
    pub(crate) fn of_hosts(view_limit: usize, hosts: impl IntoIterator<Item = u64>) -> Self {
        use super::{handshakes::first_contact, hold::Hold, session::Session};
        use crate::control::fixtures::{greeting, record};

        let (mut table, now) = (Self::new(view_limit, Arc::default()), Instant::START);
        for host in hosts {
            let greeting = greeting(host);
            let contact = first_contact(now, record(host), &greeting);
            let (session, hold) = (Session::new(1, &greeting), Hold::new(now, false));
            table.insert(Peer::new(contact, &greeting, session, hold, greeting.packet_bytes));
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::greeting;

    #[test]
    fn the_cluster_is_partial_while_any_peer_says_that_its_view_is_full() {
        let mut table = PeerTable::of_hosts(4, 1..=2);
        let full = Greeting { flags: Greeting::FULL, session: 1, ..greeting(2) };
        table.read_greeting(Instant::START, NodeId(2), &full, &mut Outputs::default());
        assert!(table.is_partial());
        table.remove(NodeId(2));
        assert!(!table.is_partial());
    }

    #[test]
    fn a_peer_is_woken_once_for_all_its_mail_and_mail_for_a_stranger_is_counted() {
        let mut table = PeerTable::of_hosts(4, 1..=2);
        [2, 1, 2, 9].into_iter().for_each(|host| table.post(NodeId(host), Message::Probe(0)));
        assert!(std::iter::from_fn(|| table.pop_woken()).eq([2, 1].map(NodeId)));
        assert_eq!(table.drops.get(DropReason::NoContact), 1);
    }
}
