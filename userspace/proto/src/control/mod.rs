//! The control plane: who is there, who wants what, and the weights.
//!
//! A node keeps one bounded table of [`peers`]: nodes that have answered it directly ([`meet`]).
//! Each [`view`], the cluster's and every stream's, holds some of them; the rest are guests, who
//! hold this node. Probes watch the table ([`liveness`]) and carry the [`gossip`]. Peers tell each
//! other their [`interests`], which in a cluster that fits the view is all that a stream needs to
//! find itself. In a larger one the [`directory`] makes the first contact. What comes of it all is
//! a plan for each stream ([`plans`]), whose weights the [`polls`] correct.

mod admission;
mod api;
mod directory;
mod gossip;
mod interests;
mod liveness;
mod local;
mod meet;
mod meter;
mod overlap;
mod path;
mod peers;
mod plans;
mod polls;
mod ready;
mod receive;
mod roster;
mod status;
mod stream;
#[cfg(test)]
mod tests;
mod transmit;
mod view;
mod wildcards;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use api::ControlConfig;
pub use api::{Notice, PeerStatus, Refusal, StreamStatus, SubgroupStatus};
use rand::{Rng as _, SeedableRng};
use rustc_hash::FxHashMap;

use crate::link::{Keyring, Sealer};
use crate::types::{Drops, Instant, NodeId, Rng, StreamId, SubscriptionId, ZoneId};
use crate::update::{Event, Update};
use crate::wire::PACKET_BYTES_MIN;

/// How often a node probes, whatever the cluster's size. A guess that keeps an idle node asleep.
const TICK: Duration = Duration::from_millis(250);

/// The ticks from one look at every stream and peer to the next.
const SWEEP_TICKS: u64 = 4;

/// One node's control plane.
pub struct Control {
    config: ControlConfig,
    id: NodeId,
    zone: ZoneId,
    sealer: Sealer,
    drops: Arc<Drops>,
    rng: Rng,
    /// The latest time that the caller has brought.
    now: Instant,
    tick_at: Instant,
    ticks: u64,
    stopped: bool,

    peers: peers::Peers,
    door: meet::Door,
    gossip: gossip::Gossip,
    traffic: path::Traffic,
    interests: interests::Log,
    rosters: roster::Rosters,
    directory: directory::Directory,
    wildcards: wildcards::Wildcards,

    streams: BTreeMap<StreamId, Box<stream::Stream>>,
    subscriptions: FxHashMap<SubscriptionId, local::Subscription>,
    /// The last number given to a publisher or a subscription.
    serial: u64,
    /// Streams whose plan is to be made anew now, and at the next tick.
    stale: BTreeSet<StreamId>,
    stale_soon: BTreeSet<StreamId>,
    /// The sum of the streams' declared needs, in bits a second.
    committed_bits: u64,
    poll_timers: BTreeSet<(Instant, StreamId)>,
    waiting: VecDeque<ready::Waiter>,
    departed: status::Departed,
    /// Of the interests that the last overlap graph was made from.
    overlap_hash: u64,

    updates: VecDeque<Update>,
    notices: VecDeque<Notice>,
}

impl Control {
    /// A node that knows nobody yet.
    pub(crate) fn new(mut config: ControlConfig, sealer: Sealer, drops: Arc<Drops>) -> Self {
        config.packet_bytes = config.packet_bytes.max(PACKET_BYTES_MIN as u16);
        config.tuning.view = config.tuning.view.max(view::LIMIT_MIN);
        let mut rng = Rng::seed_from_u64(config.seed);
        Self {
            id: sealer.id(),
            zone: ZoneId::of(&config.zone),
            now: Instant::START,
            tick_at: Instant::START + TICK.mul_f64(rng.random()),
            ticks: 0,
            stopped: false,
            peers: peers::Peers::default(),
            door: meet::Door::new(config.seed),
            gossip: gossip::Gossip::default(),
            traffic: path::Traffic::default(),
            interests: interests::Log::default(),
            rosters: roster::Rosters::default(),
            directory: directory::Directory::default(),
            wildcards: wildcards::Wildcards::default(),
            streams: BTreeMap::new(),
            subscriptions: FxHashMap::default(),
            serial: 0,
            stale: BTreeSet::new(),
            stale_soon: BTreeSet::new(),
            committed_bits: 0,
            poll_timers: BTreeSet::new(),
            waiting: VecDeque::new(),
            departed: status::Departed::default(),
            overlap_hash: 0,
            updates: VecDeque::new(),
            notices: VecDeque::new(),
            config,
            sealer,
            drops,
            rng,
        }
    }

    /// Seals with the first of `keys` from now on.
    pub fn set_keys(&mut self, keys: &Keyring) {
        self.sealer.set_keys(keys);
    }

    /// Takes what a shard has to say.
    pub fn handle_event(&mut self, now: Instant, event: Event) {
        self.now = now;
        match event {
            Event::PublisherDrained(id) => self.notices.push_back(Notice::PublisherDrained(id)),
            Event::PublisherGone(id) => self.end_publisher(id),
            Event::Demand(stream, id, share) => self.set_demand(stream, id, share),
            Event::WeightsDiffer(stream, node) => self.offer_weights(stream, node),
            Event::Silent(node) => self.check_silent(node),
            Event::Meet(id, address) => self.seek(crate::wire::control::Record { id, address }),
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.now = now;
        if self.stopped {
            return;
        }
        while let Some(id) = self.peers.pop_due(now) {
            self.retry(id);
        }
        self.redial();
        if self.tick_at <= now {
            self.tick_at = now + TICK;
            self.tick();
        }
        self.run_polls();
        self.announce_ready();
    }

    fn tick(&mut self) {
        self.ticks += 1;
        self.stale.append(&mut self.stale_soon);
        self.refresh_cluster_view();
        self.call_seeds();
        self.gossip_once();
        self.run_lookups();
        self.refresh_overlap();
        if self.ticks.is_multiple_of(SWEEP_TICKS) {
            self.traffic.sample(self.sealer.budget().sent_packets());
            self.sweep_peers();
            self.sweep_streams();
            self.departed.expire(self.now);
            self.sweep_wildcards();
            self.directory.expire(self.now);
            self.interests.forget_left(self.peers.iter().map(|peer| peer.sync.acked).min());
        }
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Instant {
        if self.stopped {
            return Instant::NEVER;
        }
        let poll_at = self.poll_timers.first().map_or(Instant::NEVER, |timer| timer.0);
        self.tick_at.min(self.peers.due_at()).min(self.door.due_at()).min(poll_at)
    }

    /// The next thing that the shards must know. Drain this before `poll_notice` and `poll_transmit`.
    pub fn poll_update(&mut self) -> Option<Update> {
        while self.updates.is_empty() {
            let stream = self.stale.pop_first()?;
            self.replan(stream);
        }
        self.updates.pop_front()
    }

    /// The next thing that the caller should know.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }
}
