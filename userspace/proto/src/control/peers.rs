//! The table of contacts, with a timer for each and the queue of those that are owed a packet.

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;

use rustc_hash::FxHashMap;

use super::interests::Sync;
use super::liveness::Health;
use super::path::Path;
use super::view::Member;
use crate::types::{Contact, Instant, Label, NodeId};
use crate::wire::control::{Greeting, Message, Record};

/// The most contacts. An opener remembers two lanes for each.
pub(super) const PEERS_MAX: usize = 512;

/// The most messages that wait for one peer. They leave at the next `poll_transmit`.
const MAIL_MAX: usize = 1_024;

/// A node that has answered us.
pub(super) struct Peer {
    /// What the shards were last told.
    pub(super) contact: Contact,
    pub(super) zone: Label,
    /// The flags of its latest greeting.
    pub(super) flags: u8,
    /// What it must echo to us, and we to it.
    pub(super) cookie: u64,
    pub(super) echo: u64,
    pub(super) session: u64,
    pub(super) its_session: u64,
    /// How many of our views hold it.
    pub(super) holders: u32,
    /// Until then it is kept even if no view holds it.
    pub(super) pinned_until: Instant,
    /// No other node would do in its place.
    pub(super) needed: bool,
    /// Whether our last greeting said that we hold it.
    pub(super) told_held: bool,
    /// It has sent us its peers.
    pub(super) introduced: bool,
    /// How often others have named it lately, for each kind of ring: lpbcast's frequency.
    pub(super) mentions: [u16; 2],
    pub(super) health: Health,
    pub(super) path: Path,
    pub(super) sync: Sync,
    pub(super) outbox: Outbox,
}

/// What is waiting to go to a peer.
#[derive(Default)]
pub(super) struct Outbox {
    /// A packet must go, even if it holds only a greeting.
    pub(super) owed: bool,
    pub(super) mail: VecDeque<Message>,
    queued: bool,
    timer: Option<Instant>,
}

impl Peer {
    pub(super) fn record(&self) -> Record {
        Record { id: self.contact.id, address: self.contact.address }
    }

    pub(super) fn is_held(&self, now: Instant) -> bool {
        self.holders > 0 || now < self.pinned_until
    }

    pub(super) fn says(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

#[derive(Default)]
pub(super) struct Peers {
    table: FxHashMap<NodeId, Box<Peer>>,
    /// Every peer, in order of id.
    ring: Vec<Member>,
    timers: BTreeSet<(Instant, NodeId)>,
    queue: VecDeque<NodeId>,
    /// How many peers say that their view is full.
    full: usize,
}

impl Peers {
    pub(super) fn len(&self) -> usize {
        self.ring.len()
    }

    pub(super) fn ring(&self) -> &[Member] {
        &self.ring
    }

    pub(super) fn any_full(&self) -> bool {
        self.full > 0
    }

    pub(super) fn get(&self, id: NodeId) -> Option<&Peer> {
        self.table.get(&id).map(|peer| &**peer)
    }

    pub(super) fn get_mut(&mut self, id: NodeId) -> Option<&mut Peer> {
        self.table.get_mut(&id).map(|peer| &mut **peer)
    }

    /// The peer, unless it has stopped answering.
    pub(super) fn live(&self, id: NodeId) -> Option<&Peer> {
        self.get(id).filter(|peer| !peer.contact.suspect)
    }

    pub(super) fn at(&self, address: SocketAddr) -> Option<&Peer> {
        self.iter().find(|peer| peer.contact.address == address)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.table.values().map(|peer| &**peer)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.table.values_mut().map(|peer| &mut **peer)
    }

    pub(super) fn ids(&self) -> Vec<NodeId> {
        self.ring.iter().map(|member| member.id).collect()
    }

    /// Adds a peer that is not in the table, and has no flags yet.
    pub(super) fn insert(&mut self, peer: Peer) {
        let id = peer.contact.id;
        let place = self.ring.partition_point(|member| member.id < id);
        self.ring.insert(place, Member::of_cluster(id));
        self.table.insert(id, Box::new(peer));
    }

    pub(super) fn remove(&mut self, id: NodeId) -> Option<Box<Peer>> {
        self.set_flags(id, 0);
        self.set_timer(id, None);
        self.ring.retain(|member| member.id != id);
        self.table.remove(&id)
    }

    pub(super) fn set_flags(&mut self, id: NodeId, flags: u8) {
        if let Some(peer) = self.table.get_mut(&id) {
            self.full -= usize::from(peer.says(Greeting::FULL));
            peer.flags = flags;
            self.full += usize::from(peer.says(Greeting::FULL));
        }
    }

    pub(super) fn set_timer(&mut self, id: NodeId, at: Option<Instant>) {
        let Some(peer) = self.table.get_mut(&id).filter(|peer| peer.outbox.timer != at) else {
            return;
        };
        if let Some(old) = std::mem::replace(&mut peer.outbox.timer, at) {
            self.timers.remove(&(old, id));
        }
        self.timers.extend(at.map(|at| (at, id)));
    }

    pub(super) fn due_at(&self) -> Instant {
        self.timers.first().map_or(Instant::NEVER, |timer| timer.0)
    }

    pub(super) fn pop_due(&mut self, now: Instant) -> Option<NodeId> {
        let &(_, id) = self.timers.first().filter(|timer| timer.0 <= now)?;
        self.set_timer(id, None);
        Some(id)
    }

    /// Has `poll_transmit` look at the peer.
    pub(super) fn wake(&mut self, id: NodeId) {
        if let Some(peer) = self.table.get_mut(&id).filter(|peer| !peer.outbox.queued) {
            peer.outbox.queued = true;
            self.queue.push_back(id);
        }
    }

    pub(super) fn wake_all(&mut self) {
        for peer in self.table.values_mut().filter(|peer| !peer.outbox.queued) {
            peer.outbox.queued = true;
            self.queue.push_back(peer.contact.id);
        }
    }

    /// Sends the peer a packet, if only a greeting.
    pub(super) fn greet(&mut self, id: NodeId) {
        if let Some(peer) = self.get_mut(id) {
            peer.outbox.owed = true;
            self.wake(id);
        }
    }

    /// False if there is no such peer, or too much waits for it.
    pub(super) fn post(&mut self, id: NodeId, message: Message) -> bool {
        let Some(peer) = self.get_mut(id).filter(|peer| peer.outbox.mail.len() < MAIL_MAX) else {
            return false;
        };
        peer.outbox.mail.push_back(message);
        self.wake(id);
        true
    }

    pub(super) fn pop_woken(&mut self) -> Option<NodeId> {
        let id = self.queue.pop_front()?;
        if let Some(peer) = self.get_mut(id) {
            peer.outbox.queued = false;
        }
        Some(id)
    }

    pub(super) fn memory_bytes(&self) -> usize {
        // With its slots in the table, the ring and the cluster's view.
        self.len() * (size_of::<Peer>() + 96)
    }
}
