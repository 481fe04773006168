//! The peers: the nodes that have answered this node directly, and the link with each.
//!
//! A node is dialled because it is one of the [`seeds`] or because gossip named it. Once it has
//! passed the [`handshakes`] it is a [`peer`] in the [`table`], and the shards get its `Contact`.
//! Probes watch its [`liveness`], padded packets find the size of its [`path`], and it is kept up
//! to date on this node's [`interests`]. The link ends when neither end has a [`hold`] on it, or
//! when the peer stops or fails, and [`tombstones`] then keep old packets from bringing it back.

mod handshakes;
mod health;
mod hold;
mod interests;
pub(super) mod liveness;
mod path;
mod peer;
mod seeds;
pub(super) mod session;
pub(crate) mod table;
mod tombstones;
mod transmit;

use std::net::SocketAddr;
use std::sync::Arc;

use handshakes::{Handshakes, first_contact};
use hold::Hold;
use interests::InterestLog;
use seeds::Seeds;
use session::{Reply, Session, Standing};
use table::PeerTable;
use tombstones::Tombstones;
use transmit::{StatelessPacket, Transmitter};

use super::api::{ControlConfig, Notice};
use super::outputs::Outputs;
use crate::link::{Keyring, Sealer, Transmit};
use crate::tuning::peers::{GOODBYES, HELLO_BYTES_MAX, LOST_MAX_BEYOND_VIEW};
use crate::types::{DropReason, Drops, Instant, NodeId, Rng, StreamId, ZoneId};
use crate::update::Update;
use crate::wire::control::{Greeting, Interest, Message, Record};

/// Who has sent a packet that echoes this node's cookie.
pub(super) enum Sender {
    Peer,
    Applicant(Applicant),
}

/// A node that has passed the handshake, and may become a peer if there is room.
#[derive(Clone, Copy)]
pub(super) struct Applicant {
    pub(super) record: Record,
    /// This node dialled the applicant because no other node would do.
    pub(super) needed: bool,
    /// The peer that was the earlier run at the applicant's address, and must be dropped first.
    pub(super) replaces: Option<NodeId>,
}

/// What became of an applicant.
pub(super) enum Admitted {
    Yes,
    /// The applicant has no use for the link, and has been told that the link is closed.
    Unwanted,
    /// The caller should [`Peers::refuse`] the applicant.
    NoRoom,
}

/// Why a peer is dropped.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Parting {
    /// The peer said goodbye, or a later run has its address.
    Ended,
    /// The peer has stopped answering.
    Failed,
    /// One end has no use or no room for the other.
    Closed,
}

/// This node's links with other nodes.
pub(crate) struct Peers {
    me: Record,
    table: PeerTable,
    handshakes: Handshakes,
    seeds: Seeds,
    tombstones: Tombstones,
    interests: InterestLog,
    transmitter: Transmitter,
    /// The number of the last session that this node started.
    sessions: u64,
    has_left: bool,
    drops: Arc<Drops>,
}

impl Peers {
    pub(super) fn new(config: &ControlConfig, sealer: Sealer, drops: Arc<Drops>) -> Self {
        let me = Record { id: sealer.id(), address: config.advertise };
        Self {
            me,
            table: PeerTable::new(config.view_limit(), drops.clone()),
            handshakes: Handshakes::new(me, config.seed, config.insecure),
            seeds: Seeds::new(me.id),
            tombstones: Tombstones::default(),
            interests: InterestLog::default(),
            transmitter: Transmitter::new(config, sealer, drops.clone()),
            sessions: 0,
            has_left: false,
            drops,
        }
    }

    /// This node, as others are told of it.
    pub(crate) fn me(&self) -> Record {
        self.me
    }

    pub(crate) fn table(&self) -> &PeerTable {
        &self.table
    }

    pub(super) fn table_mut(&mut self) -> &mut PeerTable {
        &mut self.table
    }

    /// What this node has stated of its streams.
    pub(crate) fn interests(&self) -> &InterestLog {
        &self.interests
    }

    pub(super) fn set_keys(&mut self, keys: &Keyring) {
        self.transmitter.set_keys(keys);
    }

    pub(super) fn due_at(&self) -> Instant {
        self.table.due_at().min(self.handshakes.due_at())
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.table.memory_bytes()
            + self.handshakes.memory_bytes()
            + self.seeds.memory_bytes()
            + self.tombstones.memory_bytes()
            + self.interests.memory_bytes()
    }

    // Calling other nodes.

    pub(super) fn set_seeds(&mut self, now: Instant, addresses: &[SocketAddr]) {
        self.seeds.retain(addresses);
        for &address in addresses.iter().filter(|&&address| address != self.me.address) {
            if self.seeds.add(now, address, self.handshakes.cookie(address)) {
                self.handshakes.dial_seed(now, address);
            }
        }
        self.send_hellos(now);
    }

    /// Dials a node that another has named. False if it will not be tried.
    pub(super) fn dial(&mut self, now: Instant, record: Record, needed: bool) -> bool {
        !self.tombstones.shuns(now, record.id)
            && self.table.has_room()
            && self.handshakes.dial(now, record, needed)
    }

    /// Makes the node a peer for a while, whether or not a view wants it.
    pub(super) fn seek(&mut self, now: Instant, record: Record) {
        match self.table.get_mut(record.id) {
            Some(peer) => peer.hold_mut().pin(now),
            None => _ = self.dial(now, record, true),
        }
    }

    /// Whether a node for which no other would do has yet to answer.
    pub(super) fn is_seeking(&self) -> bool {
        self.handshakes.is_seeking()
    }

    /// Sends the hellos that the dials have due.
    pub(super) fn send_hellos(&mut self, now: Instant) {
        for address in self.handshakes.due_hellos(now, &mut self.tombstones) {
            self.transmitter.queue(StatelessPacket::Hello(address));
        }
    }

    /// Calls the seeds and lost peers that are due, and lets old tombstones go. `cluster_size` is
    /// `None` while the view holds everyone.
    pub(super) fn tick(&mut self, now: Instant, cluster_size: Option<u32>, rng: &mut Rng) {
        let is_live_peer = |id| self.table.live(id).is_some();
        for address in self.seeds.due_calls(now, cluster_size, is_live_peer, rng) {
            self.transmitter.queue(StatelessPacket::Hello(address));
        }
        self.tombstones.expire(now);
    }

    // Taking nodes in.

    /// Answers a hello without keeping anything.
    pub(super) fn answer_hello(&mut self, now: Instant, sender: Record, greeting: &Greeting) {
        if sender.id == self.me.id {
            self.note_seed(sender.id, greeting.cookie);
        } else {
            let address = self.handshakes.reply_address(sender.address, greeting);
            self.answer(now, Record { address, ..sender }, greeting, 0, None);
        }
    }

    fn answer(
        &mut self,
        now: Instant,
        to: Record,
        greeting: &Greeting,
        flags: u8,
        message: Option<Message>,
    ) {
        let to = first_contact(now, to, greeting);
        let reply = Reply { cookie: greeting.cookie, session: greeting.session };
        self.transmitter.queue(StatelessPacket::Bound { to, flags, reply, message });
    }

    /// Notes that `id` is at the seed that `cookie` was made for. False if it was made for none.
    fn note_seed(&mut self, id: NodeId, cookie: u64) -> bool {
        let seed = self.seeds.note_answer(id, cookie);
        seed.map(|address| self.handshakes.end_seed_dial(address)).is_some()
    }

    /// Checks the cookie of a bound packet, whose `sender` has the packet's source for its address.
    /// `None` if the packet is to be ignored.
    pub(super) fn identify(
        &mut self,
        now: Instant,
        sender: Record,
        greeting: &Greeting,
    ) -> Option<Sender> {
        let Record { id, address: from } = sender;
        let answers_seed_call = self.note_seed(id, greeting.echo);
        if let Some(peer) = self.table.get(id) {
            if peer.session().is_echoed_by(greeting)
                || self.handshakes.proven(from, greeting).is_some()
            {
                return Some(Sender::Peer);
            }
        } else if let Some(address) = self.handshakes.proven(from, greeting) {
            return self.vet(now, Record { id, address }, greeting).map(Sender::Applicant);
        } else if answers_seed_call {
            // A seed with several addresses has answered from another one.
            let address = self.handshakes.reply_address(from, greeting);
            self.handshakes.note_received(HELLO_BYTES_MAX);
            self.dial(now, Record { id, address }, false);
            return None;
        }
        self.drops.count(DropReason::NoContact);
        None
    }

    /// Looks at a stranger that has proved its address.
    fn vet(&mut self, now: Instant, record: Record, greeting: &Greeting) -> Option<Applicant> {
        let needed = self.handshakes.end_dial(record.address);
        if greeting.has(Greeting::CLOSE | Greeting::GOODBYE) || record.id == self.me.id {
            return None;
        }
        // Of two runs at one address, the run that has been up for longer is the earlier.
        let rival = self.table.at(record.address).map(|peer| peer.contact());
        if self.tombstones.outdates(record.id, greeting.uptime)
            || rival.is_some_and(|rival| rival.uptime_at(now) < greeting.uptime)
        {
            self.drops.count(DropReason::Stale);
            return None;
        }
        self.seeds.note_found(record.address);
        Some(Applicant { record, needed, replaces: rival.map(|rival| rival.id) })
    }

    /// Takes an applicant in if there is room. `is_neighbour` says that the cluster's ring needs it.
    pub(super) fn admit(
        &mut self,
        now: Instant,
        applicant: Applicant,
        greeting: &Greeting,
        is_neighbour: bool,
        out: &mut Outputs,
    ) -> Admitted {
        let Applicant { record, needed, .. } = applicant;
        let invited = greeting.session == 0;
        if !invited && !greeting.has(Greeting::HOLDS) {
            self.answer(now, record, greeting, Greeting::CLOSE, None);
            return Admitted::Unwanted;
        }
        let irreplaceable = is_neighbour || greeting.has(Greeting::NEEDS);
        let has_room = if invited {
            self.table.has_room()
        } else {
            self.table.has_room_for_guest(irreplaceable)
        };
        if !has_room {
            return Admitted::NoRoom;
        }
        self.sessions += 1;
        let contact = first_contact(now, record, greeting);
        let (session, hold) = (Session::new(self.sessions, greeting), Hold::new(now, needed));
        let packet_bytes = self.transmitter.packet_bytes();
        self.table.insert(peer::Peer::new(contact, greeting, session, hold, packet_bytes));
        out.update(Update::Contact(contact));
        out.notify(Notice::PeerUp(record.id, record.address));
        Admitted::Yes
    }

    /// Tells a node that there is no room for it, and names `others` that it could try.
    pub(super) fn refuse(
        &mut self,
        now: Instant,
        to: Record,
        greeting: &Greeting,
        others: Vec<Record>,
    ) {
        self.drops.count(DropReason::TableFull);
        self.answer(now, to, greeting, Greeting::CLOSE, Some(Message::Peers(others)));
    }

    // A peer's packets.

    /// Takes a peer's greeting. `None` if the node is not a peer.
    pub(super) fn read_greeting(
        &mut self,
        now: Instant,
        id: NodeId,
        greeting: &Greeting,
        out: &mut Outputs,
    ) -> Option<Standing> {
        let standing = self.table.read_greeting(now, id, greeting, out)?;
        if standing == Standing::EarlierSession {
            self.drops.count(DropReason::Stale);
        }
        Some(standing)
    }

    pub(super) fn handle_answer(
        &mut self,
        now: Instant,
        id: NodeId,
        token: u32,
        out: &mut Outputs,
    ) {
        if let Some(peer) = self.table.get_mut(id) {
            peer.take_answer(now, token, out);
        }
    }

    pub(super) fn handle_passed(&mut self, now: Instant, id: NodeId, bytes: u16) {
        if let Some(peer) = self.table.get_mut(id) {
            peer.note_passed(now, bytes);
        }
    }

    /// Ends a packet of `packet_bytes` whose messages have all been handled.
    pub(super) fn finish_packet(
        &mut self,
        now: Instant,
        id: NodeId,
        greeting: &Greeting,
        packet_bytes: usize,
    ) {
        if let Some(peer) = self.table.get_mut(id) {
            peer.note_versions(greeting, &self.interests);
        }
        self.table.wake(id);
        self.handshakes.note_received(packet_bytes);
        self.send_hellos(now);
    }

    /// Checks the size of a peer's path if the shards are sending. An idle node has no need to.
    pub(super) fn check_busy_path(&mut self, now: Instant, id: NodeId) {
        if let Some(peer) = self.table.get_mut(id).filter(|_| self.transmitter.data_flows()) {
            peer.check_path(now);
        }
    }

    // Interests.

    /// Tells every peer of this node's part in a stream.
    pub(super) fn state_interest(&mut self, stream: StreamId, interest: Interest) {
        self.interests.put(stream, interest);
        self.table.iter_mut().for_each(|peer| peer.sync_mut().end_excuse());
        self.table.wake_all();
    }

    /// Tells the `concerned` peers at once, and the others with their next packet.
    pub(super) fn state_interest_to(
        &mut self,
        stream: StreamId,
        interest: Interest,
        concerned: impl Iterator<Item = NodeId>,
    ) {
        self.table.iter_mut().for_each(|peer| peer.sync_mut().excuse_if_synced(&self.interests));
        self.interests.put(stream, interest);
        for id in concerned {
            if let Some(peer) = self.table.get_mut(id) {
                peer.sync_mut().end_excuse();
            }
        }
        self.table.wake_all();
    }

    /// Acknowledges a peer's interests after the version `from`, up to `to`. If they are the next
    /// to apply, returns the peer's zone.
    pub(super) fn accept_interests(&mut self, id: NodeId, from: u64, to: u64) -> Option<ZoneId> {
        self.table.greet(id);
        let peer = self.table.get_mut(id)?;
        peer.sync_mut().accept(from, to).then(|| ZoneId::of(peer.zone()))
    }

    /// The latest version of this node's interests that is synced with every live peer whom it
    /// concerns. `None` while there are peers still to meet.
    pub(super) fn synced_version(&self) -> Option<u64> {
        // In a cluster larger than the view somebody is always being met, so dials do not count.
        if self.handshakes.is_dialling(self.table.len() == 0) && !self.table.is_partial() {
            return None;
        }
        let awaited =
            self.table.iter().filter(|peer| !peer.is_suspect() && !peer.sync().is_excused());
        let versions = awaited.map(|peer| peer.sync().synced().filter(|_| peer.is_introduced()));
        versions.min().unwrap_or(Some(u64::MAX))
    }

    /// Forgets the streams that this node has left, once every peer knows.
    pub(super) fn forget_departures(&mut self) {
        let acknowledged = self.table.iter().map(|peer| peer.sync().acknowledged()).min();
        self.interests.forget_departures(acknowledged);
    }

    // Ending links.

    /// Tells peers when this node starts or stops holding them. Returns the peers whose link
    /// neither end holds: they have been sent a close, and the caller must drop them.
    pub(super) fn sweep(&mut self, now: Instant) -> Vec<NodeId> {
        self.transmitter.sample_traffic();
        let (mut unused, mut misinformed) = (Vec::new(), Vec::new());
        for peer in self.table.iter() {
            if !peer.hold().is_held(now) && !peer.says(Greeting::HOLDS) {
                self.transmitter.queue(StatelessPacket::farewell(peer, Greeting::CLOSE));
                unused.push(peer.id());
            } else if peer.hold().has_changed(now) {
                misinformed.push(peer.id());
            }
        }
        misinformed.into_iter().for_each(|id| self.table.greet(id));
        unused
    }

    /// Drops a peer.
    pub(super) fn part(&mut self, now: Instant, id: NodeId, parting: Parting, out: &mut Outputs) {
        let Some(peer) = self.table.remove(id) else { return };
        let address = peer.contact().address;
        let uptime = if parting == Parting::Ended { tombstones::ENDED } else { peer.uptime() };
        self.tombstones.bury(now, id, uptime);
        if parting == Parting::Failed {
            let partial = self.table.is_partial();
            let lost_max = if partial { LOST_MAX_BEYOND_VIEW } else { self.table.view_limit() };
            self.seeds.note_lost(now, address, lost_max);
        }
        out.update(Update::Forget(id));
        out.notify(Notice::PeerDown(id, address));
    }

    /// Says goodbye to every peer, in place of whatever else waits to be sent.
    pub(super) fn leave(&mut self) {
        self.has_left = true;
        self.transmitter.clear_queue();
        for peer in (0..GOODBYES).flat_map(|_| self.table.iter()) {
            self.transmitter.queue(StatelessPacket::farewell(peer, Greeting::GOODBYE));
        }
    }

    pub(super) fn has_left(&self) -> bool {
        self.has_left
    }

    // Sending.

    /// Seals the next packet in `buffer`: the stateless ones first, then each woken peer's in turn.
    pub(super) fn poll_transmit(
        &mut self,
        now: Instant,
        buffer: &mut [u8],
        out: &mut Outputs,
    ) -> Option<Transmit> {
        let flags = self.table.load_flags();
        let stateless = self.transmitter.seal_stateless(now, flags, &self.handshakes, buffer);
        if stateless.is_some() || self.has_left {
            return stateless;
        }
        loop {
            let id = self.table.pop_woken()?;
            let Some(peer) = self.table.get_mut(id) else { continue };
            let retry_at = peer.arm(now, &self.interests, out);
            let transmit = self.transmitter.seal_for(now, flags, peer, &self.interests, buffer);
            self.table.set_timer(id, retry_at);
            if transmit.is_some() {
                self.table.wake(id);
                return transmit;
            }
        }
    }

    /// The greeting that a peer would be sent now.
    #[cfg(test)]
    pub(super) fn greeting_for(&self, now: Instant, id: NodeId) -> Option<Greeting> {
        let common = self.transmitter.common_greeting(now, self.table.load_flags());
        Some(self.table.get(id)?.greeting(now, common, &self.interests))
    }
}
