//! The data plane of one worker: the streams that it owns, from a publisher's `send` to a
//! subscriber's ring.
//!
//! | Question | Module |
//! |---|---|
//! | What is in a rumor, and how fast may they come? | `publisher`, `linger`, `flow`, `delay` |
//! | To whom does it go? | `divide`, `relay`, `gather`, `leaves`; or `rounds` or `stacking`, as the papers have it |
//! | What goes in this packet? | `fair`, `outbox`, `transmit` |
//! | What did I miss? | `beacons`, `gaps`, `repair` |
//! | What is kept? | `store`, `evict` |
//! | What does a subscriber get? | `cursor`, `limiter`, `pace` |
//!
//! Input only marks an origin as touched. [`Shard::process`] then does its work once for the batch.

mod beacons;
mod context;
mod cursor;
mod delay;
mod delivery;
mod divide;
mod evict;
mod fair;
mod flow;
mod gaps;
mod gather;
mod leaves;
mod limiter;
mod linger;
mod origin;
mod outbox;
mod pace;
mod pieces;
mod publisher;
mod receive;
mod relay;
mod repair;
mod rounds;
mod stacking;
mod store;
mod stream;
mod timers;
mod transmit;
mod warm;

use std::net::SocketAddr;
use std::sync::Arc;

pub use delivery::{Delivery, Sink};
pub use publisher::Intake;
use rustc_hash::FxHashMap;
pub use warm::{WARM_STREAMS_MAX, prefetch};

use self::context::Context;
use self::origin::Origin;
use self::stream::{Membership, Stream};
use crate::link::{Keyring, Sealer};
use crate::tuning::Tuning;
use crate::types::{Drops, Instant, NodeId, PublisherId, StreamId, ZoneId};
use crate::update::{Event, Update};
use crate::wire::data::OriginKey;

/// What a shard is made with.
#[derive(Debug, Clone)]
pub(crate) struct ShardConfig {
    /// The protocol's settings.
    pub(crate) tuning: Tuning,
    /// Where other nodes reach this one.
    pub(crate) advertise: SocketAddr,
    /// This node's zone.
    pub(crate) zone: ZoneId,
    /// The largest UDP payload that this node can send.
    pub(crate) packet_bytes: u16,
    /// The most that the shard may take: three quarters for rumors, and a quarter, but at least
    /// 1 MiB, for what it knows of their origins.
    pub(crate) memory_bytes: usize,
    /// How many packets can wait for this node before the kernel drops some.
    pub(crate) receive_packets: usize,
    /// Seeds its random choices.
    pub(crate) seed: u64,
}

/// The streams that one worker owns.
pub struct Shard {
    streams: Streams,
    context: Context,
    sealer: Sealer,
    pieces: pieces::Pieces,
    rounds: rounds::Rounds,
    stacker: Option<Box<stacking::Stacker>>,
    victims: evict::Victims,
}

#[derive(Default)]
struct Streams(FxHashMap<StreamId, Box<Stream>>);

impl Streams {
    fn origin(&mut self, source: OriginKey) -> Option<(&mut Membership, &mut Origin)> {
        let stream = self.0.get_mut(&source.stream)?;
        Some((&mut stream.membership, stream.origins.get_mut(&source.origin)?))
    }
}

impl Shard {
    /// A shard with no streams.
    pub(crate) fn new(config: ShardConfig, sealer: Sealer, drops: Arc<Drops>) -> Self {
        let mut context = Context::new(config, &sealer, drops);
        context.pool.set_bound(context.rumor_bytes_max());
        Self {
            streams: Streams::default(),
            rounds: rounds::Rounds::new(&mut context),
            stacker: stacking::Stacker::new(&mut context),
            context,
            sealer,
            pieces: pieces::Pieces::default(),
            victims: evict::Victims::default(),
        }
    }

    /// Seals with the first of `keys` from now on.
    pub fn set_keys(&mut self, keys: &Keyring) {
        self.sealer.set_keys(keys);
    }

    /// Changes the memory bound; a smaller one evicts.
    pub fn set_memory_bytes(&mut self, bytes: usize) {
        self.context.config.memory_bytes = bytes;
        self.context.pool.set_bound(self.context.rumor_bytes_max());
    }

    /// The memory in use.
    pub fn memory_bytes(&self) -> usize {
        self.context.pool.bytes() + self.context.table_bytes
    }

    /// Takes an update from the control plane.
    pub fn handle_update(&mut self, now: Instant, update: Update) {
        let context = &mut self.context;
        context.now = now;
        let stream = update.stream().and_then(|id| self.streams.0.get_mut(&id));
        match (update, stream) {
            (Update::Contact(contact), _) => {
                let turned = context.outbox.set_contact(contact);
                if turned {
                    self.reroute_around(contact.id);
                }
            }
            (Update::Forget(id), _) => {
                context.outbox.forget(id);
                self.reroute_around(id);
            }
            (Update::Spread(graph), _) => {
                if let (Some(stacker), Ok(graph)) = (&mut self.stacker, graph.downcast()) {
                    stacker.set_graph(context, graph);
                }
            }
            (Update::Join(id, counters), None) => {
                self.streams.0.insert(id, Box::new(Stream::new(id, counters)));
            }
            (Update::Leave(id), _) => {
                if let Some(stream) = self.streams.0.remove(&id) {
                    stream.release(context);
                }
            }
            (Update::Plan(plan), Some(stream)) => stream.set_plan(context, plan),
            (Update::Subscribe { id, options, since, .. }, Some(stream)) => {
                stream.subscribe(context, id, options, since);
            }
            (Update::Unsubscribe(_, id), Some(stream)) => stream.unsubscribe(context, id),
            (Update::Publish(id, options), Some(stream)) => {
                stream.open_publisher(context, id, options);
            }
            _ => {}
        }
    }

    /// Runs due timers, and does what the calls since the last one left to do: delivers, asks for
    /// gaps, reports. Call it after each batch of input, before `poll_transmit`. Take in all the
    /// packets that are waiting first (within reason), so that none of them is asked for again.
    pub fn process(&mut self, now: Instant, sink: &mut impl Sink) {
        self.context.now = now;
        while self.context.timers.next() <= now {
            let due = [(); WARM_STREAMS_MAX].map(|()| self.context.timers.pop_due(now));
            self.warm(due.iter().flatten().map(|source| source.stream));
            for source in due.into_iter().flatten() {
                if let Some((_, origin)) = self.streams.origin(source) {
                    origin.timer = timers::Timer::UNSET;
                    self.context.touch(origin);
                }
            }
        }
        for done in 0.. {
            if done % WARM_STREAMS_MAX == 0 {
                self.warm_touched(sink);
            }
            let Some(source) = self.context.touched.pop_front() else { break };
            if let Some(stream) = self.streams.0.get_mut(&source.stream) {
                stream.process(&mut self.context, source.origin, sink);
            }
        }
        self.rounds.process(&mut self.context, &mut self.streams);
        if let Some(stacker) = &mut self.stacker {
            stacker.process(&mut self.context, &mut self.streams);
        }
        self.keep_within_memory();
        self.context.timers.tidy();
    }

    /// When to call `process` and `poll_transmit` again, if nothing arrives.
    pub fn poll_timeout(&self) -> Instant {
        let context = &self.context;
        if !context.touched.is_empty() {
            return context.now;
        }
        let capped = self.sealer.budget().bits_per_second().is_some();
        let waiting = capped && context.outbox.has_work();
        let send_at = if waiting { self.sealer.budget().ready_at() } else { Instant::NEVER };
        let round_at = match &self.stacker {
            Some(stacker) => stacker.next(context, self.sealer.budget().ready_at()),
            None => self.rounds.next(context),
        };
        send_at.min(context.timers.next()).min(round_at)
    }

    /// A publisher that was refused and has room again.
    pub fn poll_writable(&mut self) -> Option<PublisherId> {
        self.context.writable.pop_front()
    }

    /// Something for the control plane.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.context.events.pop_front()
    }

    /// Has the trees that `node` is in, or is the root of, cut anew.
    fn reroute_around(&mut self, node: NodeId) {
        for stream in self.streams.0.values_mut() {
            if stream.membership.knows(node) || stream.origins.keys().any(|id| id.node == node) {
                stream.reroute(&mut self.context);
            }
        }
    }

    fn keep_within_memory(&mut self) {
        if self.context.pool.used_bytes() > self.context.rumor_bytes_max() {
            self.victims.evict(&mut self.context, &mut self.streams);
        }
    }
}
