//! [`crate::Push::Stacked`]: one gossip loop for all streams, after Vigfusson et al., GO: Platform
//! Support for Gossip Applications.
//!
//! Each round a node plans a packet or a few (`schedule`), and fills them (`fill`) from one `queue`
//! of all its young rumors. [`Policy::Utility`] goes beyond the paper in three ways. It visits the
//! neighbours in turn and does not repeat what a neighbour already has. A holder owes each rumor to
//! the next member on the ring (`debts`), so the last members, whom chance would take long to find,
//! get it too. And the rate can follow the load, so that a burst is carried and not dropped.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use super::debts::{Debts, successor};
use super::fill::{Filling, Scratch};
use super::overlap::Overlap;
use super::queue::{Entry, Queue, RumorKey};
use super::schedule::Schedule;
use crate::link::{Plane, Sealer, Transmit};
use crate::papers::rounds::{after_head_start, all_rounds, spreading_time};
use crate::shard::env::Env;
use crate::shard::spread::{
    Arrival, Expectation, Forwarding, Missing, Routes, Rules, Sampling, Spread,
};
use crate::shard::store::{Memory, Origins, TableCharge};
use crate::tuning::paper_push::{QUEUE_BYTES_MIN, QUEUE_MEMORY_DIVISOR};
use crate::tuning::{Policy, Stacking, Tuning};
use crate::types::{DropReason, Instant, NodeId};
use crate::wire::PACKET_BYTES_MIN;
use crate::wire::data::{OriginKey, Rumor, Via};

/// One shard's gossip loop.
pub(crate) struct Gossip {
    stacking: Stacking,
    tuning: Tuning,
    /// Where in a round's length this node's rounds start.
    phase: Duration,
    /// The number of the current round.
    round: i64,
    queue: Queue,
    debts: Debts,
    schedule: Schedule,
    scratch: Scratch,
    charge: TableCharge,
}

impl Gossip {
    pub(crate) fn new(me: NodeId, stacking: Stacking, tuning: &Tuning, phase: Duration) -> Self {
        Self {
            stacking,
            tuning: *tuning,
            phase,
            round: 0,
            queue: Queue::new(me),
            debts: Debts::default(),
            schedule: Schedule::new(me),
            scratch: Scratch::default(),
            charge: TableCharge::default(),
        }
    }

    fn round_nanos(&self) -> u128 {
        self.tuning.round.as_nanos().max(1)
    }

    fn round_at(&self, time: Instant) -> i64 {
        ((time + self.phase).uptime().as_nanos() / self.round_nanos()) as i64
    }

    /// Queues a rumor that is `age` old, and evicts what no longer fits.
    fn enqueue(&mut self, env: &Env, memory: &Memory, key: RumorKey, age: Duration, entry: Entry) {
        let round = self.round_at(env.now);
        if self.queue.is_empty() {
            // No round was run while the queue was empty, and none is made up for.
            self.round = round;
        }
        // The rumor has its first chance in the next round, and counts as no older by then.
        let born = round + 1 - (age.as_nanos() / self.round_nanos()) as i64;
        self.queue.insert(key, born, entry);

        let bytes_max = (memory.limit_bytes() / QUEUE_MEMORY_DIVISOR).max(QUEUE_BYTES_MIN);
        while (self.queue.len() > self.stacking.queue_max as usize
            || self.queue.rumor_bytes() > bytes_max)
            && self.queue.evict(round + 1)
        {
            env.drops.count(DropReason::SendQueueFull);
        }
    }
}

impl Spread for Gossip {
    fn rules(&self) -> Rules {
        Rules {
            sampling: Sampling::Tickets,
            push_lasts: spreading_time(&self.tuning),
            asks_promptly: false,
            adapts: false,
        }
    }

    fn forward(
        &mut self,
        env: &mut Env,
        origin: Forwarding<'_>,
        arrival: Arrival<'_>,
    ) -> Option<u64> {
        let (position, from, is_new) = match arrival {
            Arrival::Published { position, .. } => (position, None, true),
            Arrival::Received { from, rumor, is_new } => (rumor.position, Some(from), is_new),
        };
        let key = RumorKey { origin: origin.log.key(), position };
        if is_new && let Some(rumor) = origin.log.for_wire(env.now, position, Via::Random) {
            if self.stacking.policy == Policy::Utility
                && let Some(next) = successor(env, origin.members, key)
            {
                self.debts.add(next, self.round_at(env.now), key);
            }
            self.enqueue(env, origin.memory, key, rumor.age, Entry::stored(&rumor));
        }
        from.into_iter().for_each(|from| self.queue.note_holder(key, from));
        None
    }

    fn expect(&self, _: &Routes, gap: Missing) -> Expectation {
        after_head_start(gap, all_rounds(&self.tuning, gap))
    }

    fn carry(
        &mut self,
        env: &Env,
        memory: &Memory,
        from: NodeId,
        origin: OriginKey,
        rumor: &Rumor<'_>,
    ) -> Result<(), DropReason> {
        self.queue.graph().vertex(origin.stream).ok_or(DropReason::NotMember)?;
        let key = RumorKey { origin, position: rumor.position };
        if self.queue.get(key).is_none() {
            self.enqueue(env, memory, key, rumor.age, Entry::carried(env.now, rumor));
        }
        self.queue.note_holder(key, from);
        Ok(())
    }

    fn handle_snapshot(&mut self, snapshot: Arc<dyn Any + Send + Sync>) {
        if let Ok(graph) = snapshot.downcast::<Overlap>() {
            self.queue.set_graph(graph);
        }
    }

    fn process(&mut self, env: &mut Env, memory: &mut Memory, _: &mut dyn Origins) {
        let round = self.round_at(env.now);
        if round > self.round {
            self.round = round;
            self.queue.expire(round - i64::from(self.tuning.rounds));
            self.debts.forget_paid(&self.queue, |member| env.outbox.contact(member).is_some());
            self.schedule.plan(self.stacking, round, &self.queue, &self.debts);
        }
        memory.charge(&mut self.charge, self.queue.memory_bytes());
    }

    fn poll_timeout(&self, sealer: &Sealer) -> Instant {
        if self.queue.is_empty() {
            return Instant::NEVER;
        }
        let next_round = Duration::from_nanos((self.round as u64 + 1) * self.round_nanos() as u64);
        let send_at =
            if self.schedule.is_done() { Instant::NEVER } else { sealer.budget().ready_at() };
        send_at.min(Instant::at(next_round) - self.phase)
    }

    fn poll_transmit(
        &mut self,
        env: &mut Env,
        origins: &mut dyn Origins,
        sealer: &mut Sealer,
        buffer: &mut [u8],
    ) -> Option<Transmit> {
        let (now, policy, round) = (env.now, self.stacking.policy, self.round);
        let Self { queue, debts, schedule, scratch, .. } = self;
        if buffer.len() < PACKET_BYTES_MIN {
            return None;
        }
        if let Some((to, piece)) = scratch.take_second_piece() {
            let contact = env.outbox.contact(to)?;
            return sealer.seal(now, Plane::Data, contact, buffer, |packet| packet.bytes(&piece));
        }
        while sealer.budget().ready_at() <= now {
            let planned = schedule.pop()?;
            for recipient in schedule.recipients(planned, queue, debts, &mut env.rng) {
                let to = recipient.node;
                let Some(&contact) = env.outbox.contact(to).filter(|it| !it.suspect) else {
                    continue;
                };
                let sent = sealer.seal(now, Plane::Data, &contact, buffer, |packet| {
                    let young = schedule.young_streams();
                    Filling { env, policy, round, young, to, packet, queue, scratch, origins }
                        .fill(planned, debts, recipient.detours_suffice);
                });
                if sent.is_some() {
                    schedule.note_sent(planned, to);
                    return sent;
                }
            }
            schedule.note_useless(planned);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::go::overlap::Vertex;
    use crate::shard::testing::{KEY, OneOrigin, Sent, env, memory, on_wire, read_packets};
    use crate::types::Step;

    #[test]
    fn rumors_are_stacked_once_for_each_neighbour_that_is_not_known_to_have_them() {
        let others = [(2, 1.0), (3, 1.0), (4, 1.0)];
        let (mut env, mut origin) = (env(1, &others), OneOrigin::new(&others, 0..2));
        let tuning = Tuning::default();
        let mut gossip = Gossip::new(NodeId(1), Stacking::default(), &tuning, Duration::ZERO);
        let vertex =
            Vertex { size: 4, members: (1..=4).map(|id| (NodeId(id), Step::ALL)).collect() };
        let graph = Overlap::new(NodeId(1), [(KEY.stream, vertex)].into_iter().collect());
        gossip.handle_snapshot(Arc::new(graph));
        for rumor in [0, 1].map(|index| on_wire(index, Via::Random)) {
            let arrival = Arrival::Received { from: NodeId(3), rumor: &rumor, is_new: true };
            gossip.forward(&mut env, origin.forwarding(), arrival);
        }
        let mut packets = Vec::new();
        for _ in 0..tuning.rounds {
            env.now = env.now + tuning.round;
            gossip.process(&mut env, &mut memory(), &mut origin);
            packets.extend(read_packets(env.now, |sealer, buffer| {
                gossip.poll_transmit(&mut env, &mut origin, sealer, buffer)
            }));
        }
        let copies = |sent: &[Sent]| sent.iter().filter(|it| matches!(it, Sent::Copy(..))).count();
        assert_eq!(
            Vec::from_iter(packets.iter().map(|it| (it.0, copies(&it.1)))),
            [(2, 2), (4, 2)]
        );
    }
}
