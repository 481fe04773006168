//! How two nodes become contacts, and how they stop.
//!
//! A hello is an unbound packet with a cookie made from the address that it is sent to. The answer
//! costs its sender no state, and echoes that cookie beside one of its own. A node is taken into
//! the table only when a packet bound to us echoes our cookie, so a recording or a forged source
//! brings nobody in.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rand::Rng as _;
use ring::hmac;

use super::interests::Sync;
use super::liveness::Health;
use super::path::Path;
use super::peers::{Outbox, PEERS_MAX, Peer};
use super::view::{Member, Want};
use super::{Control, Notice};
use crate::types::{Contact, DropReason, Instant, NodeId};
use crate::update::Update;
use crate::wire::PACKET_BYTES_MIN;
use crate::wire::control::{Greeting, Message, Record};

/// At 30% loss each way, all of a dial's hellos fail once in 200 times; gossip then tries again.
const DIAL_TRIES: u32 = 8;
const DIAL_PAUSE: Duration = Duration::from_millis(100);
const DIALS_MAX: usize = 128;

/// The most hellos and stateless answers that wait for `poll_transmit`.
const LOOSE_MAX: usize = 2_048;

/// The pause between calls to a seed that is no contact, and the longest for a lost peer.
const SEED_PAUSE: Duration = Duration::from_secs(1);
const LOST_PAUSE_MAX: Duration = Duration::from_secs(60);

/// Keeps a new peer until its interests have come and the views have had their pick.
const GRACE: Duration = Duration::from_secs(3);

/// Keeps a peer that was sought for something other than a view.
const ERRAND: Duration = Duration::from_secs(10);

/// A tombstone outlasts every packet that its node could have bound to us.
const TOMBSTONE: Duration = Duration::from_secs(25);
const TOMBSTONES_MAX: usize = 256;

/// For this long, others' word that a node is there does not outweigh our having lost it.
const SHUN: Duration = Duration::from_secs(5);

/// Without a key, hellos to addresses that others name are paid for from what was received.
const AMPLIFICATION_MAX: usize = 3;
const CREDIT_BYTES_MAX: usize = 64 << 10;
const HELLO_BYTES_MAX: usize = 170;

/// Why a peer is dropped.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Parting {
    /// It said goodbye, or a later run has its address.
    Ended,
    Failed,
    /// One of us has no use or no room for the other.
    Closed,
}

/// All that is kept about nodes that are not contacts.
pub(super) struct Door {
    secret: hmac::Key,
    dials: Vec<Dial>,
    seeds: Vec<Seed>,
    lost: VecDeque<Lost>,
    tombstones: VecDeque<Tombstone>,
    sessions: u64,
    credit_bytes: usize,
    pub(super) loose: VecDeque<Loose>,
}

struct Dial {
    address: SocketAddr,
    /// `None` for a seed.
    id: Option<NodeId>,
    needed: bool,
    tries: u32,
    try_at: Instant,
}

struct Seed {
    address: SocketAddr,
    cookie: u64,
    /// The node that last answered there, which may be this one.
    id: Option<NodeId>,
    call_at: Instant,
}

struct Lost {
    address: SocketAddr,
    pause: Duration,
    call_at: Instant,
}

struct Tombstone {
    id: NodeId,
    /// Only a packet from later in its run brings the node back.
    uptime: Duration,
    at: Instant,
}

/// A packet for a node that is not in the table.
pub(super) enum Loose {
    Hello(SocketAddr),
    Bound { to: Contact, flags: u8, echo: u64, its_session: u64, message: Option<Message> },
}

impl Door {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            secret: hmac::Key::new(hmac::HMAC_SHA256, &seed.to_le_bytes()),
            dials: Vec::new(),
            seeds: Vec::new(),
            lost: VecDeque::new(),
            tombstones: VecDeque::new(),
            sessions: 0,
            credit_bytes: 0,
            loose: VecDeque::new(),
        }
    }

    pub(super) fn cookie(&self, address: SocketAddr) -> u64 {
        let ip = match address.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        let mut text = [0; 18];
        text[..16].copy_from_slice(&ip.octets());
        text[16..].copy_from_slice(&address.port().to_le_bytes());
        let tag = hmac::sign(&self.secret, &text);
        tag.as_ref().first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    pub(super) fn due_at(&self) -> Instant {
        self.dials.iter().map(|dial| dial.try_at).min().unwrap_or(Instant::NEVER)
    }

    /// Whether a node that was named to us, or all of the seeds, have yet to answer.
    pub(super) fn is_dialling(&self, alone: bool) -> bool {
        self.dials.iter().any(|dial| alone || dial.id.is_some())
    }

    /// Whether a node for which no other would do has yet to answer.
    pub(super) fn is_seeking(&self) -> bool {
        self.dials.iter().any(|dial| dial.needed)
    }

    pub(super) fn earn(&mut self, received_bytes: usize) {
        self.credit_bytes =
            (self.credit_bytes + AMPLIFICATION_MAX * received_bytes).min(CREDIT_BYTES_MAX);
    }

    fn tombstone(&self, id: NodeId) -> Option<&Tombstone> {
        self.tombstones.iter().rfind(|tombstone| tombstone.id == id)
    }

    fn bury(&mut self, tombstone: Tombstone) {
        if self.tombstones.len() == TOMBSTONES_MAX {
            self.tombstones.pop_front();
        }
        self.tombstones.push_back(tombstone);
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.dials.len() * size_of::<Dial>()
            + self.lost.len() * size_of::<Lost>()
            + self.tombstones.len() * size_of::<Tombstone>()
    }
}

impl Control {
    /// Replaces the seeds, as their names resolve anew. They are retried for good.
    pub fn set_seeds(&mut self, now: Instant, seeds: &[SocketAddr]) {
        self.now = now;
        self.door.seeds.retain(|seed| seeds.contains(&seed.address));
        for &address in seeds.iter().filter(|&&address| address != self.config.advertise) {
            if self.door.seeds.iter().all(|seed| seed.address != address) {
                let cookie = self.door.cookie(address);
                self.door.seeds.push(Seed { address, cookie, id: None, call_at: now + SEED_PAUSE });
                let dial = Dial { address, id: None, needed: false, tries: 0, try_at: now };
                self.door.dials.push(dial);
            }
        }
        self.redial();
    }

    /// Says goodbye; drain `poll_transmit` afterwards.
    pub fn leave(&mut self, now: Instant) {
        self.now = now;
        self.stopped = true;
        self.door.loose.clear();
        // There is no time to wait for answers, so each is told three times.
        for _ in 0..3 {
            let goodbyes = self.peers.iter().map(|peer| farewell(peer, Greeting::GOODBYE));
            self.door.loose.extend(goodbyes);
        }
    }

    /// Says hello to a node that another has named. False if it will not be tried.
    pub(super) fn dial(&mut self, record: Record, needed: bool) -> bool {
        let Record { id, address } = record;
        let unusable = address.port() == 0
            || address.ip().is_unspecified()
            || address.ip().is_multicast()
            || address == self.config.advertise;
        let shunned = self.door.tombstone(id).is_some_and(|tombstone| {
            tombstone.uptime == Duration::MAX || self.now - tombstone.at < SHUN
        });
        if id == self.id || unusable || shunned || self.peers.len() >= PEERS_MAX {
            return false;
        }
        if let Some(dial) = self.door.dials.iter_mut().find(|dial| dial.address == address) {
            dial.needed |= needed;
            return true;
        }
        let room = self.door.dials.len() < DIALS_MAX;
        if room {
            self.door.dials.push(Dial {
                address,
                id: Some(id),
                needed,
                tries: 0,
                try_at: self.now,
            });
        }
        room
    }

    /// Makes the node a contact for a while, whether or not a view wants it.
    pub(super) fn seek(&mut self, record: Record) {
        match self.peers.get_mut(record.id) {
            Some(peer) => peer.pinned_until = self.now + ERRAND,
            None => drop(self.dial(record, true)),
        }
    }

    /// Sends the hellos that are due, and gives up on the dials that have had all theirs.
    pub(super) fn redial(&mut self) {
        let now = self.now;
        let mut dials = std::mem::take(&mut self.door.dials);
        dials.retain_mut(|dial| {
            if now < dial.try_at {
                return true;
            }
            if dial.tries == DIAL_TRIES {
                if let Some(id) = dial.id {
                    self.door.bury(Tombstone { id, uptime: Duration::ZERO, at: now });
                }
                return false;
            }
            dial.try_at = now + DIAL_PAUSE + DIAL_PAUSE * dial.tries / 4;
            dial.tries += 1;
            let price = if self.config.insecure && dial.id.is_some() { HELLO_BYTES_MAX } else { 0 };
            if let Some(left) = self.door.credit_bytes.checked_sub(price) {
                self.door.credit_bytes = left;
                self.send_loose(Loose::Hello(dial.address));
            }
            true
        });
        self.door.dials = dials;
    }

    /// Calls the seeds and the lost peers that are due, which is what heals a partition.
    pub(super) fn call_seeds(&mut self) {
        let now = self.now;
        // A seed of a large cluster is called some ten times a second, by all nodes together.
        let pause = SEED_PAUSE * if self.is_partial() { 1 + self.cluster_size() / 10 } else { 1 };
        let mut calls = Vec::new();
        for seed in &mut self.door.seeds {
            seed.call_at = seed.call_at.min(now + pause * 2);
            if seed.call_at <= now {
                seed.call_at = now + pause.mul_f64(self.rng.random_range(0.5..1.0));
                // A seed that seems to be this node may be our hello, sent back by a stranger.
                let skipped = seed.id == Some(self.id) && !self.rng.random_ratio(1, 10);
                if !skipped && seed.id.is_none_or(|id| self.peers.live(id).is_none()) {
                    calls.push(seed.address);
                }
            }
        }
        for lost in self.door.lost.iter_mut().filter(|lost| lost.call_at <= now) {
            lost.pause = (lost.pause * 3 / 2).min(LOST_PAUSE_MAX);
            lost.call_at = now + lost.pause.mul_f64(self.rng.random_range(0.5..1.0));
            calls.push(lost.address);
        }
        calls.into_iter().for_each(|address| self.send_loose(Loose::Hello(address)));
        while self
            .door
            .tombstones
            .pop_front_if(|tombstone| now - tombstone.at > TOMBSTONE)
            .is_some()
        {}
    }

    fn send_loose(&mut self, loose: Loose) {
        if self.door.loose.len() < LOOSE_MAX {
            self.door.loose.push_back(loose);
        } else {
            self.drops.count(DropReason::SendQueueFull);
        }
    }

    /// Answers without keeping anything. With a key, the source address counts for nothing.
    pub(super) fn answer_hello(&mut self, id: NodeId, from: SocketAddr, greeting: &Greeting) {
        if id == self.id {
            return self.note_seed(id, greeting.cookie);
        }
        let address = if self.config.insecure { from } else { greeting.address };
        self.answer(Record { id, address }, greeting, 0, None);
    }

    fn answer(&mut self, to: Record, greeting: &Greeting, flags: u8, message: Option<Message>) {
        let (to, echo, its_session) =
            (self.contact(to, greeting), greeting.cookie, greeting.session);
        self.send_loose(Loose::Bound { to, flags, echo, its_session, message });
    }

    fn contact(&self, record: Record, greeting: &Greeting) -> Contact {
        Contact {
            id: record.id,
            address: record.address,
            uptime: greeting.uptime,
            heard_at: self.now,
            packet_bytes: PACKET_BYTES_MIN as u16,
            round_trip: super::liveness::ROUND_TRIP_GUESS,
            suspect: false,
        }
    }

    /// Notes who is at the seed that `cookie` was made for, if it was made for one.
    pub(super) fn note_seed(&mut self, id: NodeId, cookie: u64) {
        if let Some(seed) = self.door.seeds.iter_mut().find(|seed| seed.cookie == cookie) {
            seed.id = Some(id);
            self.door.dials.retain(|dial| dial.id.is_some() || dial.address != seed.address);
        }
    }

    /// The address at which the greeting proves that its sender receives.
    pub(super) fn proven(&self, from: SocketAddr, greeting: &Greeting) -> Option<SocketAddr> {
        let addresses = [Some(greeting.address), self.config.insecure.then_some(from)];
        addresses.into_iter().flatten().find(|&address| self.door.cookie(address) == greeting.echo)
    }

    /// Decides on a bound packet from a node that is not in the table. True if it now is.
    pub(super) fn admit(&mut self, id: NodeId, from: SocketAddr, greeting: &Greeting) -> bool {
        let Some(address) = self.proven(from, greeting) else {
            if self.door.seeds.iter().any(|seed| seed.cookie == greeting.echo) {
                // A seed with several addresses has answered from another.
                let address = if self.config.insecure { from } else { greeting.address };
                self.door.earn(HELLO_BYTES_MAX);
                self.dial(Record { id, address }, false);
            } else {
                self.drops.count(DropReason::NoContact);
            }
            return false;
        };
        let record = Record { id, address };
        let place = self.door.dials.iter().position(|dial| dial.address == address);
        let needed = place.is_some_and(|place| self.door.dials.swap_remove(place).needed);
        if greeting.has(Greeting::CLOSE | Greeting::GOODBYE) || id == self.id {
            return false;
        }
        let buried = self.door.tombstone(id).is_some_and(|stone| greeting.uptime <= stone.uptime);
        // Of two runs at one address, the one that has been up for longer is the earlier.
        let rival = self.peers.at(address).map(|peer| peer.contact);
        if buried || rival.is_some_and(|rival| rival.uptime_at(self.now) < greeting.uptime) {
            self.drops.count(DropReason::Stale);
            return false;
        }
        if let Some(rival) = rival {
            self.part(rival.id, Parting::Ended);
        }
        self.door.lost.retain(|lost| lost.address != address);

        let invited = greeting.session == 0;
        if !invited && !greeting.has(Greeting::HOLDS) {
            self.answer(record, greeting, Greeting::CLOSE, None);
            return false;
        }
        if !self.has_room(id, invited, greeting.has(Greeting::NEEDS)) {
            self.drops.count(DropReason::TableFull);
            let referral = Message::Peers(self.peers_for(id, false));
            self.answer(record, greeting, Greeting::CLOSE, Some(referral));
            return false;
        }
        self.take_in(record, greeting, needed);
        true
    }

    fn has_room(&self, id: NodeId, invited: bool, needed: bool) -> bool {
        let wanted = || self.gossip.view.wants(self.cluster_shape(), Member::of_cluster(id));
        let peers = self.peers.len();
        if invited {
            return peers < PEERS_MAX;
        }
        // The last eighth is kept for the nodes that we dial.
        peers < PEERS_MAX - PEERS_MAX / 8
            && (peers < self.guests_max() || needed || wanted() == Want::Neighbour)
    }

    /// The size of table from which only those who need this very node are let in.
    pub(super) fn guests_max(&self) -> usize {
        4 * self.config.tuning.view.max(16)
    }

    fn take_in(&mut self, record: Record, greeting: &Greeting, needed: bool) {
        let (now, contact) = (self.now, self.contact(record, greeting));
        self.door.sessions += 1;
        self.peers.insert(Peer {
            contact,
            zone: greeting.zone.clone(),
            flags: 0,
            cookie: greeting.echo,
            echo: greeting.cookie,
            session: self.door.sessions,
            its_session: 0,
            holders: 0,
            pinned_until: now + if needed { ERRAND } else { GRACE },
            needed,
            told_held: true,
            introduced: false,
            mentions: [0; 2],
            health: Health::new(now, greeting.uptime),
            path: Path::new(now, self.config.packet_bytes.min(greeting.packet_bytes)),
            sync: Sync::default(),
            outbox: Outbox::default(),
        });
        self.gossip.stale = true;
        self.updates.push_back(Update::Contact(contact));
        self.notices.push_back(Notice::PeerUp(record.id, record.address));
        self.probe(record.id);
    }

    /// Drops a peer from the table and from every view.
    pub(super) fn part(&mut self, id: NodeId, parting: Parting) {
        self.forget_interests(id);
        let Some(peer) = self.peers.remove(id) else { return };
        self.gossip.view.remove(id);
        self.gossip.stale = true;
        for (&stream_id, stream) in &mut self.streams {
            if stream.view.remove(id) {
                self.stale.insert(stream_id);
            }
        }
        let (now, address) = (self.now, peer.contact.address);
        let uptime = if parting == Parting::Ended { Duration::MAX } else { peer.health.uptime };
        self.door.bury(Tombstone { id, uptime, at: now });
        if parting == Parting::Failed {
            // In a large cluster a few calls from each node are plenty.
            let lost_max = if self.is_partial() { 2 } else { self.config.tuning.view };
            self.door.lost.push_front(Lost {
                address,
                pause: SEED_PAUSE,
                call_at: now + SEED_PAUSE,
            });
            self.door.lost.truncate(lost_max);
        }
        self.updates.push_back(Update::Forget(id));
        self.notices.push_back(Notice::PeerDown(id, address));
    }

    /// Closes the links that neither end holds, and tells peers when we start or stop holding them.
    pub(super) fn sweep_peers(&mut self) {
        let now = self.now;
        let (mut unused, mut misinformed) = (Vec::new(), Vec::new());
        for peer in self.peers.iter() {
            if !peer.is_held(now) && !peer.says(Greeting::HOLDS) {
                unused.push((peer.contact.id, farewell(peer, Greeting::CLOSE)));
            } else if peer.is_held(now) != peer.told_held {
                misinformed.push(peer.contact.id);
            }
        }
        misinformed.into_iter().for_each(|id| self.peers.greet(id));
        for (id, close) in unused {
            self.send_loose(close);
            self.part(id, Parting::Closed);
        }
    }
}

fn farewell(peer: &Peer, flags: u8) -> Loose {
    let (to, echo, its_session) = (peer.contact, peer.echo, peer.its_session);
    Loose::Bound { to, flags, echo, its_session, message: None }
}
