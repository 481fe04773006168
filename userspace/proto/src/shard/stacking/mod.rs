//! [`Push::Stacked`]: one gossip loop for all streams, after Vigfusson et al., GO: Platform Support
//! for Gossip Applications.
//!
//! Each round a node sends a packet or a few, and `fill`s them from one `queue` of all its young
//! rumors. [`Policy::Utility`] goes beyond the paper in three ways. It visits the neighbours in turn
//! and does not repeat what one already has. A holder owes each rumor to the next member on the
//! ring, so the last members, whom chance would take long to find, get it too. And the rate can
//! follow the load, so that a burst is carried and not dropped.

mod fill;
mod queue;
mod sample;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use rand::Rng as _;

use self::queue::{Carried, Entry, Key, Queue};
use super::Streams;
use super::context::Context;
use super::stream::Membership;
use crate::papers::go::overlap::Overlap;
use crate::tuning::{Policy, Push, Stacking};
use crate::types::{DropReason, Instant, NodeId, StreamId};
use crate::wire::data::{OriginKey, PAYLOAD_BYTES_MAX, Rumor, Via};

/// A copy that fewer than this fraction of the members can use is not worth its room.
const UTILITY_MIN: f32 = 0.01;

/// The rounds for which a debt waits for its neighbour's turn before the rate rises for it.
const PATIENCE_ROUNDS: i64 = 3;

/// The most packets in a round, below any bandwidth cap.
const PACKETS_MAX: usize = 1_024;

/// About what a rumor's header takes of a packet.
const HEADER_BYTES: usize = 36;

/// The queue's part of the shard's memory: half of what its tables have.
const MEMORY_DIVISOR: usize = 8;

#[derive(Debug)]
pub(super) struct Stacker {
    settings: Stacking,
    queue: Queue,
    /// The rumors that each member must get from this node, with the round in which they came.
    debts: BTreeMap<NodeId, VecDeque<(i64, Key)>>,
    /// Where in a round's length this node's rounds start.
    phase: Duration,
    round: i64,
    /// The packets that this round has yet to send.
    errands: Vec<Errand>,
    /// The streams that have rumors of some use in this round.
    young: Vec<StreamId>,
    /// The neighbour whose turn was last.
    turn: NodeId,
    /// The second piece of a rumor whose first ended the last packet.
    carry: (NodeId, Vec<u8>),
    lots: Vec<sample::Lot<fill::Place>>,
    /// The graph's size, and the stacker's whole part of [`Context::table_bytes`].
    graph_bytes: usize,
    table_bytes: usize,
}

/// One packet.
#[derive(Debug, Clone, Copy)]
enum Errand {
    /// To the next neighbour that has a use for something.
    InTurn,
    /// To a member that has been owed something for too long.
    Overdue(NodeId),
    /// To a random neighbour.
    Random,
    /// To a random member, with that stream's rumors alone.
    Stream(StreamId),
}

impl Stacker {
    /// `None` unless the shard's push is [`Push::Stacked`].
    pub(super) fn new(context: &mut Context) -> Option<Box<Self>> {
        let Push::Stacked(settings) = context.config.tuning.push else { return None };
        Some(Box::new(Self {
            settings,
            queue: Queue::default(),
            debts: BTreeMap::new(),
            phase: context.config.tuning.round.mul_f64(context.rng.random()),
            round: 0,
            errands: Vec::new(),
            young: Vec::new(),
            turn: context.id,
            carry: (context.id, Vec::new()),
            lots: Vec::new(),
            graph_bytes: 0,
            table_bytes: 0,
        }))
    }

    pub(super) fn set_graph(&mut self, context: &Context, graph: Arc<Overlap>) {
        self.graph_bytes = graph.memory_bytes();
        self.queue.set_graph(context.id, graph);
    }

    /// Notes that `from` has a rumor of one of this node's streams.
    pub(super) fn hear(
        &mut self,
        context: &mut Context,
        streams: &mut Streams,
        from: NodeId,
        key: Key,
    ) {
        self.take_fresh(context, streams);
        if let Some(entry) = self.queue.entries.get_mut(&key) {
            entry.note_holder(from);
        }
    }

    /// Takes a rumor of a stream that this node is not in, to pass it on.
    pub(super) fn carry(
        &mut self,
        context: &mut Context,
        from: NodeId,
        source: OriginKey,
        rumor: &Rumor<'_>,
    ) -> Result<(), DropReason> {
        self.queue.graph.vertex(source.stream).ok_or(DropReason::NotMember)?;
        let key = (source, rumor.position);
        if !self.queue.entries.contains_key(&key) {
            let carried = Carried::new(context.now, &Rumor { via: Via::Random, ..*rumor });
            self.enqueue(context, key, rumor, Some(carried));
        }
        if let Some(entry) = self.queue.entries.get_mut(&key) {
            entry.note_holder(from);
        }
        Ok(())
    }

    /// Starts a round if one is due.
    pub(super) fn process(&mut self, context: &mut Context, streams: &mut Streams) {
        self.take_fresh(context, streams);
        let round = self.round_at(context, context.now);
        if round > self.round {
            self.round = round;
            self.queue.expire(round - i64::from(context.config.tuning.rounds));
            self.plan_round(context);
        }
        let bytes = self.graph_bytes + self.queue.memory_bytes();
        context.table_bytes = context.table_bytes + bytes - self.table_bytes;
        self.table_bytes = bytes;
    }

    /// When there is next something to do, if the bandwidth cap allows a packet at `ready_at`.
    pub(super) fn next(&self, context: &Context, ready_at: Instant) -> Instant {
        if self.queue.shelves.is_empty() {
            return Instant::NEVER;
        }
        let start = Duration::from_nanos((self.round as u64 + 1) * round_nanos(context) as u64);
        let send_at = if self.errands.is_empty() { Instant::NEVER } else { ready_at };
        send_at.min(Instant::at(start) - self.phase)
    }

    fn round_at(&self, context: &Context, time: Instant) -> i64 {
        ((time + self.phase).uptime().as_nanos() / round_nanos(context)) as i64
    }

    /// Queues what the store has gained.
    fn take_fresh(&mut self, context: &mut Context, streams: &mut Streams) {
        while let Some(key @ (source, position)) = context.fresh.pop_front() {
            let Some((membership, origin)) = streams.origin(source) else { continue };
            let Some(rumor) = origin.rumor(context.now, position, Via::Random) else { continue };
            if self.settings.policy == Policy::Utility
                && let Some(next) = successor(context, membership, key)
            {
                let round = self.round_at(context, context.now);
                self.debts.entry(next).or_default().push_back((round, key));
            }
            self.enqueue(context, key, &rumor, None);
        }
    }

    fn enqueue(
        &mut self,
        context: &mut Context,
        key: Key,
        rumor: &Rumor<'_>,
        carried: Option<Box<Carried>>,
    ) {
        let round = self.round_at(context, context.now);
        if self.queue.shelves.is_empty() {
            // No round was run while the queue was empty, and none is made up for.
            self.round = round;
        }
        // It has its first chance in the next round, and is no older by then.
        let born = round + 1 - (rumor.age.as_nanos() / round_nanos(context)) as i64;
        let mut entry = Entry::new(rumor.payload.len() + HEADER_BYTES, carried);
        entry.note_holder(key.0.origin.node);
        self.queue.insert(context.id, key, born, entry);

        let bytes_max = (context.config.memory_bytes / MEMORY_DIVISOR).max(256 << 10);
        while (self.queue.entries.len() > self.settings.queue_max as usize
            || self.queue.memory_bytes() > bytes_max)
            && self.queue.evict(round + 1)
        {
            context.drops.count(DropReason::SendQueueFull);
        }
    }

    fn plan_round(&mut self, context: &Context) {
        self.errands.clear();
        match self.settings.policy {
            Policy::OneRumor | Policy::Random => self.errands.push(Errand::Random),
            Policy::Independent => {
                self.errands.extend(self.queue.shelves.keys().copied().map(Errand::Stream));
            }
            Policy::Utility => self.plan_by_load(context),
        }
    }

    /// By Little's law a node must send as fast as useful rumors come, so an adaptive round has
    /// room for the bytes in the queue, each weighed by its utility.
    fn plan_by_load(&mut self, context: &Context) {
        self.young.clear();
        let mut load_bytes = 0.0;
        for (&stream, shelf) in &self.queue.shelves {
            let worths =
                shelf.cohorts.iter().rev().map(|it| (shelf.best_utility(it, self.round), it));
            let useful = worths.take_while(|&(utility, _)| utility >= UTILITY_MIN);
            let bytes: f32 = useful.map(|(utility, cohort)| utility * cohort.bytes as f32).sum();
            self.young.extend((bytes > 0.0).then_some(stream));
            // Nobody sends more for the sake of what it only carries.
            load_bytes += if shelf.own_distance == 0.0 { bytes } else { 0.0 };
        }
        let entries = &self.queue.entries;
        self.debts.retain(|&member, debts| {
            debts.retain(|(_, key)| entries.get(key).is_some_and(|entry| !entry.is_at(member)));
            !debts.is_empty() && context.outbox.contact(member).is_some()
        });
        if !self.settings.adaptive {
            return self.errands.push(Errand::InTurn);
        }
        let packets = (load_bytes as usize).div_ceil(PAYLOAD_BYTES_MAX).clamp(1, PACKETS_MAX);
        self.errands.resize(packets, Errand::InTurn);
        for (&member, debts) in &self.debts {
            let overdue = debts.iter().take_while(|debt| debt.0 + PATIENCE_ROUNDS <= self.round);
            let bytes: usize =
                overdue.filter_map(|debt| entries.get(&debt.1)).map(|it| it.bytes).sum();
            let packets = bytes.div_ceil(PAYLOAD_BYTES_MAX).min(PACKETS_MAX);
            self.errands.extend(std::iter::repeat_n(Errand::Overdue(member), packets));
        }
    }
}

fn round_nanos(context: &Context) -> u128 {
    context.config.tuning.round.as_nanos().max(1)
}

/// The next member on the ring that wants a rumor.
fn successor(
    context: &Context,
    membership: &Membership,
    (source, position): Key,
) -> Option<NodeId> {
    let subgroups = membership.plan.subgroups.iter();
    let wanting = subgroups.filter(|it| it.step.share().takes(source.origin, position.index()));
    let nearest = wanting.filter_map(|subgroup| {
        let (before, after) =
            subgroup.members.split_at(subgroup.members.partition_point(|&id| id < context.id));
        after.iter().chain(before).copied().find(|&member| context.outbox.answers(member))
    });
    nearest.min_by_key(|member| member.0.wrapping_sub(context.id.0))
}
