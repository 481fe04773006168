//! How many packets a round has, and to whom each goes.

use rand::Rng as _;

use super::debts::Debts;
use super::queue::Queue;
use crate::tuning::paper_push::ROUND_PACKETS_MAX;
use crate::tuning::{Policy, Stacking};
use crate::types::{NodeId, Rng, Step, StreamId};
use crate::wire::data::PAYLOAD_BYTES_MAX;

/// A packet that the round has yet to send.
#[derive(Debug, Clone, Copy)]
pub(super) enum PlannedPacket {
    /// To the next neighbour that has a use for something.
    InTurn,
    /// To a member that has been owed something for too long.
    Overdue(NodeId),
    /// To a random neighbour.
    Random,
    /// To a random member of the stream, with that stream's rumors alone.
    Stream(StreamId),
}

/// A node to try a packet on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Recipient {
    pub(super) node: NodeId,
    /// Whether a packet is worth sending that has only rumors of streams which the node is not in.
    pub(super) detours_suffice: bool,
}

/// The current round's packets.
#[derive(Debug)]
pub(super) struct Schedule {
    me: NodeId,
    planned: Vec<PlannedPacket>,
    young_streams: Vec<StreamId>,
    /// The neighbour whose turn was last.
    last_in_turn: NodeId,
}

impl Schedule {
    pub(super) fn new(me: NodeId) -> Self {
        Self { me, planned: Vec::new(), young_streams: Vec::new(), last_in_turn: me }
    }

    /// Whether the round has sent all its packets.
    pub(super) fn is_done(&self) -> bool {
        self.planned.is_empty()
    }

    /// The streams that have rumors of some use in this round.
    pub(super) fn young_streams(&self) -> &[StreamId] {
        &self.young_streams
    }

    /// Plans `round`, in place of whatever the last has left.
    pub(super) fn plan(&mut self, stacking: Stacking, round: i64, queue: &Queue, debts: &Debts) {
        self.planned.clear();
        match stacking.policy {
            Policy::OneRumor | Policy::Random => self.planned.push(PlannedPacket::Random),
            Policy::Independent => {
                self.planned.extend(queue.streams(..).map(|(id, _)| PlannedPacket::Stream(id)));
            }
            Policy::Utility => self.plan_by_load(stacking.adaptive, round, queue, debts),
        }
    }

    pub(super) fn pop(&mut self) -> Option<PlannedPacket> {
        self.planned.pop()
    }

    /// Whom to try for a packet, in order, until one has a use for it.
    pub(super) fn recipients(
        &self,
        planned: PlannedPacket,
        queue: &Queue,
        debts: &Debts,
        rng: &mut Rng,
    ) -> Vec<Recipient> {
        let plain = |node| Recipient { node, detours_suffice: false };
        let mut any_of = |nodes: &[NodeId]| {
            Vec::from_iter(nodes.get(rng.random_range(0..nodes.len().max(1))).copied().map(plain))
        };
        let neighbours = queue.graph().neighbours();
        match planned {
            PlannedPacket::Overdue(member) => vec![plain(member)],
            PlannedPacket::Random => any_of(neighbours),
            PlannedPacket::Stream(stream) => {
                let members = queue.graph().vertex(stream).into_iter().flat_map(|it| &it.members);
                let others = members.filter(|&&(id, step)| id != self.me && step != Step::NONE);
                any_of(&Vec::from_iter(others.map(|&(id, _)| id)))
            }
            PlannedPacket::InTurn if self.young_streams.is_empty() && debts.is_empty() => {
                Vec::new()
            }
            PlannedPacket::InTurn => {
                let next = neighbours.partition_point(|&id| id <= self.last_in_turn);
                let lap = neighbours[next..].iter().chain(&neighbours[..next]).copied();
                // If nobody wants anything, a second lap looks for a neighbour that can carry it
                // closer.
                let is_carried =
                    |&id: &StreamId| queue.stream(id).is_some_and(|it| it.is_carried());
                let carries = self.young_streams.iter().any(is_carried);
                let second = lap.clone().map(|node| Recipient { node, detours_suffice: true });
                lap.map(plain).chain(second.filter(|_| carries)).collect()
            }
        }
    }

    pub(super) fn note_sent(&mut self, planned: PlannedPacket, to: NodeId) {
        if let PlannedPacket::InTurn = planned {
            self.last_in_turn = to;
        }
    }

    /// No recipient had a use for a packet. If it was one in turn, the round's others would find
    /// the same.
    pub(super) fn note_useless(&mut self, planned: PlannedPacket) {
        if let PlannedPacket::InTurn = planned {
            self.planned.clear();
        }
    }

    /// By Little's law a node must send as fast as useful rumors come. So an `adaptive` round has
    /// room for the bytes in the queue, each weighed by its utility.
    fn plan_by_load(&mut self, adaptive: bool, round: i64, queue: &Queue, debts: &Debts) {
        self.young_streams.clear();
        let mut load_bytes = 0.0;
        for (id, stream) in queue.streams(..) {
            let bytes = stream.useful_bytes(round);
            self.young_streams.extend((bytes > 0.0).then_some(id));
            // A node sends no more for the sake of what it only carries.
            load_bytes += if stream.is_carried() { 0.0 } else { bytes };
        }
        if !adaptive {
            return self.planned.push(PlannedPacket::InTurn);
        }
        let packets = |bytes: usize| bytes.div_ceil(PAYLOAD_BYTES_MAX).min(ROUND_PACKETS_MAX);
        self.planned.resize(packets(load_bytes as usize).max(1), PlannedPacket::InTurn);
        for (member, bytes) in debts.overdue(round, queue) {
            self.planned
                .extend(std::iter::repeat_n(PlannedPacket::Overdue(member), packets(bytes)));
        }
    }
}
