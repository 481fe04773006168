//! One run of a node: the protocol's two planes, joined as a real node's threads join them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use gravicast_proto::wire::sections;
use gravicast_proto::*;
use rand::Rng as _;
use rustc_hash::FxHashMap;

use super::apps::{Next, Publisher, Reader, Readers};
use super::clock::Clock;
use crate::Ledger;
use crate::network::header_bytes;
use crate::scenario::{NodeGroup, Scenario};

/// The packets that can wait for a node: the size of a receive ring.
pub(super) const RECEIVE_PACKETS: usize = 2_048;

/// The memory for rumors unless the scenario says otherwise. A guess at a small node's.
const MEMORY_BYTES: usize = 64 << 20;

/// The least memory for tables, so that a scenario can starve the rumors alone.
const TABLE_BYTES_MIN: usize = 4 << 20;

pub(super) struct Node {
    pub(super) id: NodeId,
    pub(super) clock: Clock,
    pub(super) control: Control,
    pub(super) shard: Shard,
    opener: Opener,
    pub(super) drops: Arc<Drops>,
    pub(super) inbox: Vec<(SocketAddr, Vec<u8>)>,
    pub(super) publishers: BTreeMap<PublisherId, Publisher>,
    /// The publishers whose turn it is.
    pub(super) due: Vec<PublisherId>,
    /// The places in the ledger of the publishers that have not settled.
    pub(super) unsettled: BTreeMap<PublisherId, usize>,
    pub(super) readers: FxHashMap<SubscriptionId, Reader>,
    /// When the control plane next needs the CPU, by the node's clock. Most turns skip it.
    pub(super) control_due: Instant,
}

/// What a node's turn needs of the world, and leaves for it.
pub(super) struct Turn<'a> {
    pub(super) now: Instant,
    pub(super) ledger: &'a mut Ledger,
    pub(super) scratch: &'a mut Scratch,
}

/// Buffers that all nodes share.
#[derive(Default)]
pub(super) struct Scratch {
    packet: Vec<u8>,
    message: Vec<u8>,
    pub(super) sent: Vec<(SocketAddr, Vec<u8>)>,
    pub(super) publisher_turns: Vec<(Instant, PublisherId)>,
    /// The counters of every stream that any node has joined.
    pub(super) counters: Vec<Arc<StreamCounters>>,
}

impl Node {
    pub(super) fn start(
        now: Instant,
        scenario: &Scenario,
        group: &NodeGroup,
        advertise: SocketAddr,
        drops: Arc<Drops>,
        rng: &mut Rng,
    ) -> Self {
        let identity =
            Identity { id: NodeId(rng.random()), cluster: ClusterId::of(&group.cluster.0) };
        let keys =
            Keyring(scenario.sealed.then(|| Key::new(&[7; Key::BYTES])).into_iter().collect());
        let mtu = group.link.mtu.map_or(1_500, |mtu| mtu.0 as usize);
        let memory_bytes = group.memory.map_or(MEMORY_BYTES, |memory| memory.0);
        let config = NodeConfig {
            identity,
            keys,
            // A scenario leaves the key out to save time, and has no strangers.
            insecure: false,
            tuning: scenario.tuning.resolve(),
            advertise,
            zone: group.zone.0.clone(),
            packet_bytes: (mtu - header_bytes(advertise)) as u16,
            receive_packets: RECEIVE_PACKETS,
            workers: 1,
            shard_bytes: memory_bytes,
            control_bytes: TABLE_BYTES_MIN.max(memory_bytes / 4),
            budget: Arc::new(Budget::new(group.max_bandwidth.map(|cap| cap.0))),
            drops: drops.clone(),
        };
        let (control, WorkerParts { opener, shard }) = assemble_seeded(config, || rng.random());
        let drift_ppm = group.drift_ppm.map_or(0, |most| rng.random_range(-most.0..=most.0));
        Self {
            id: identity.id,
            clock: Clock::start(now, drift_ppm),
            control,
            shard,
            opener,
            drops,
            inbox: Vec::new(),
            publishers: BTreeMap::new(),
            due: Vec::new(),
            unsettled: BTreeMap::new(),
            readers: FxHashMap::default(),
            control_due: Instant::START,
        }
    }

    /// Does all that the node has to do now, and returns when it next needs a turn.
    pub(super) fn run(&mut self, turn: &mut Turn<'_>) -> Instant {
        let local = self.clock.read(turn.now);
        self.receive(local, turn);
        let mut control_ran = false;
        loop {
            if self.control_due <= local {
                self.run_control(local, turn);
                control_ran = true;
            }
            self.publish(local, turn);
            let mut sink =
                Readers { now: turn.now, readers: &mut self.readers, ledger: turn.ledger };
            self.shard.process(local, &mut sink);
            turn.scratch.transmit(|buffer| self.shard.poll_transmit(local, buffer));
            while let Some(event) = self.shard.poll_event() {
                self.control.handle_event(local, event);
                self.control_due = Instant::START;
            }
            if self.control_due > local || control_ran {
                break;
            }
        }
        self.due.extend(std::iter::from_fn(|| self.shard.poll_writable()));
        let shard_due = if self.due.is_empty() { self.shard.poll_timeout() } else { local };
        self.clock.when(self.control_due.min(shard_due))
    }

    fn receive(&mut self, local: Instant, turn: &mut Turn<'_>) {
        let mut inbox = std::mem::take(&mut self.inbox);
        for (from, mut bytes) in inbox.drain(..) {
            match self.opener.open(local, &mut bytes) {
                Ok(packet) if packet.plane == Plane::Control => {
                    self.control.handle_packet(local, from, packet);
                    self.control_due = Instant::START;
                    self.steer(local, turn);
                }
                Ok(packet) => sections(packet.body).for_each(|section| match section {
                    Ok(section) => self.shard.handle_section(local, packet.sender, section),
                    Err(_) => self.drops.count(DropReason::Malformed),
                }),
                Err(reason) => self.drops.count(reason),
            }
        }
        self.inbox = inbox;
    }

    pub(super) fn run_control(&mut self, local: Instant, turn: &mut Turn<'_>) {
        if self.control.poll_timeout() <= local {
            self.control.handle_timeout(local);
        }
        self.steer(local, turn);
        while let Some(notice) = self.control.poll_notice() {
            self.notice(notice, turn);
        }
        turn.scratch.transmit(|buffer| self.control.poll_transmit(local, buffer));
        self.steer(local, turn);
        self.control_due = self.control.poll_timeout();
    }

    fn steer(&mut self, local: Instant, turn: &mut Turn<'_>) {
        while let Some(update) = self.control.poll_update() {
            if let Update::Join(_, counters) = &update {
                turn.scratch.counters.push(counters.clone());
            }
            self.shard.handle_update(local, update);
        }
    }

    fn notice(&mut self, notice: Notice, turn: &mut Turn<'_>) {
        match notice {
            Notice::PublisherReady(id) => {
                if let Some(publisher) = self.publishers.get_mut(&id) {
                    publisher.ready_at = publisher.ready_at.min(turn.now);
                    self.due.push(id);
                }
            }
            Notice::PublisherDrained(id) => drop(self.unsettled.remove(&id)),
            Notice::SubscriptionReady(id) => {
                if let Some(reader) = self.readers.get(&id) {
                    turn.ledger.readings[reader.reading].ready_at.get_or_insert(turn.now);
                }
            }
            _ => {}
        }
    }

    fn publish(&mut self, local: Instant, turn: &mut Turn<'_>) {
        for id in self.due.drain(..) {
            let Some(publisher) = self.publishers.get_mut(&id) else { continue };
            let source = &mut turn.ledger.sources[publisher.source];
            let next = self.shard.intake(local, id).map_or(Next::Close, |mut intake| {
                publisher.send(turn.now, &mut intake, source, &mut turn.scratch.message)
            });
            match next {
                Next::At(at) if !publisher.scheduled => {
                    publisher.scheduled = true;
                    turn.scratch.publisher_turns.push((at, id));
                }
                Next::At(_) | Next::WaitForRoom => {}
                Next::Close => {
                    self.shard.close_publisher(local, id);
                    self.publishers.remove(&id);
                }
            }
        }
    }
}

impl Scratch {
    fn transmit(&mut self, mut poll: impl FnMut(&mut [u8]) -> Option<Transmit>) {
        self.packet.resize(u16::MAX.into(), 0);
        while let Some(Transmit { to, len }) = poll(&mut self.packet) {
            self.sent.push((to, self.packet[..len].to_vec()));
        }
    }
}
