//! Choosing a packet's recipient, and the rumors that are stacked in it.

use rand::Rng as _;
use rand::seq::SliceRandom;

use super::queue::{Cohort, Key, Shelf};
use super::sample::{self, Lot};
use super::{Errand, Stacker, UTILITY_MIN};
use crate::link::{Plane, Transmit};
use crate::shard::context::Context;
use crate::shard::pieces::Pieces;
use crate::shard::{Shard, Streams};
use crate::tuning::Policy;
use crate::types::{Instant, NodeId, Share, Step, StreamId};
use crate::wire::data::{Data, Via};
use crate::wire::{PACKET_BYTES_MIN, Writer};

/// The most copies of a rumor that one holder gives to others than members. A guess.
const DETOURS_MAX: u8 = 2;

/// How often the room is shared anew, when a lot held fewer rumors for the recipient than it drew.
const DRAWS_MAX: usize = 4;

/// Where a lot's rumors are, and how far they have been gone through.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    stream: StreamId,
    cohort: usize,
    next: usize,
    audience: Audience,
}

/// Which of a lot's rumors the recipient may get.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Audience {
    /// Those in its share that it is not known to have.
    Member(Share),
    /// Those that have had few detours.
    Carrier,
    /// Any, as the baselines have it.
    Anyone,
}

impl Shard {
    /// Fills and seals the next packet of the round, if the push is stacked.
    pub(in crate::shard) fn poll_stacked(
        &mut self,
        now: Instant,
        buffer: &mut [u8],
    ) -> Option<Transmit> {
        let Self { streams, context, sealer, pieces, stacker, .. } = self;
        let stacker = stacker.as_mut().filter(|_| buffer.len() >= PACKET_BYTES_MIN)?;
        if !stacker.carry.1.is_empty() {
            let (to, piece) = (stacker.carry.0, std::mem::take(&mut stacker.carry.1));
            let contact = context.outbox.contact(to)?;
            return sealer.seal(now, Plane::Data, contact, buffer, |packet| packet.bytes(&piece));
        }
        while sealer.budget().ready_at() <= now {
            let errand = stacker.errands.pop()?;
            for (to, detour_alone) in stacker.recipients(context, errand) {
                let Some(&contact) = context.outbox.contact(to).filter(|it| !it.suspect) else {
                    continue;
                };
                let sent = sealer.seal(now, Plane::Data, &contact, buffer, |packet| {
                    Stack { now, to, packet, stacker, context, streams, pieces }
                        .fill(errand, detour_alone);
                });
                if sent.is_some() {
                    if let Errand::InTurn = errand {
                        stacker.turn = to;
                    }
                    return sent;
                }
            }
            // Nobody has a use for anything, so the round's other turns would find the same.
            if let Errand::InTurn = errand {
                stacker.errands.clear();
            }
        }
        None
    }
}

impl Stacker {
    /// Whom to try for `errand`, and whether a packet of nothing but detours would do.
    fn recipients(&self, context: &mut Context, errand: Errand) -> Vec<(NodeId, bool)> {
        let graph = &self.queue.graph;
        let mut any_of = |nodes: &[NodeId]| {
            let picked = nodes.get(context.rng.random_range(0..nodes.len().max(1)));
            picked.map(|&node| (node, false)).into_iter().collect()
        };
        match errand {
            Errand::Overdue(member) => vec![(member, false)],
            Errand::Random => any_of(graph.neighbours()),
            Errand::Stream(stream) => {
                let members = graph.vertex(stream).into_iter().flat_map(|it| &it.members);
                let others = members.filter(|it| it.0 != context.id && it.1 != Step::NONE);
                any_of(&others.map(|member| member.0).collect::<Vec<_>>())
            }
            Errand::InTurn if self.young.is_empty() && self.debts.is_empty() => Vec::new(),
            Errand::InTurn => {
                let neighbours = graph.neighbours();
                let (before, after) =
                    neighbours.split_at(neighbours.partition_point(|&id| id <= self.turn));
                let lap = |alone| after.iter().chain(before).map(move |&node| (node, alone));
                let carries = |stream| {
                    self.queue.shelves.get(stream).is_some_and(|shelf| shelf.own_distance > 0.0)
                };
                lap(false).chain(lap(true).filter(|_| self.young.iter().any(carries))).collect()
            }
        }
    }
}

struct Stack<'a, 'b> {
    now: Instant,
    to: NodeId,
    packet: &'a mut Writer<'b>,
    stacker: &'a mut Stacker,
    context: &'a mut Context,
    streams: &'a mut Streams,
    pieces: &'a mut Pieces,
}

impl Stack<'_, '_> {
    fn fill(&mut self, errand: Errand, detour_alone: bool) {
        if self.stacker.settings.policy != Policy::Utility {
            self.list_all(errand);
            self.add_sample();
            return;
        }
        if self.add_debts() {
            self.list_useful(|_, step| step.map(|step| (Audience::Member(step.share()), 0.0)));
            let is_empty = self.add_sample() && self.packet.len() == 0;
            if !is_empty || detour_alone {
                self.list_detours(is_empty);
                self.add_sample();
            }
        }
    }

    /// Adds what the recipient is owed; false once the packet is full.
    fn add_debts(&mut self) -> bool {
        let Some(mut debts) = self.stacker.debts.remove(&self.to) else { return true };
        while let Some(&(_, key)) = debts.front() {
            if self.add(key, Audience::Member(Share::ALL)).is_none() {
                self.stacker.debts.insert(self.to, debts);
                return false;
            }
            debts.pop_front();
        }
        true
    }

    /// A detour helps a carrier if it leads closer. It helps a member if it is shorter than the
    /// wait for a given neighbour's turn.
    fn list_detours(&mut self, carried_only: bool) {
        let (graph, to) = (self.stacker.queue.graph.clone(), self.to);
        let wait = if carried_only { 0.0 } else { graph.neighbours().len() as f32 / 2.0 };
        self.list_useful(|shelf, step| {
            let distance = step.is_none().then(|| graph.rounds_from(to, &shelf.distances))?;
            let to_beat = if shelf.own_distance > 0.0 { shelf.own_distance } else { wait };
            (distance < to_beat).then_some((Audience::Carrier, distance))
        });
    }

    /// Lists the lots of the streams for which `way` has an audience and a distance, given the
    /// recipient's step there.
    fn list_useful(&mut self, way: impl Fn(&Shelf, Option<Step>) -> Option<(Audience, f32)>) {
        let Stacker { queue, young, lots, round, .. } = &mut *self.stacker;
        lots.clear();
        for &stream in young.iter() {
            let Some(shelf) = queue.shelves.get(&stream) else { continue };
            let step = queue.graph.vertex(stream).and_then(|vertex| vertex.step_of(self.to));
            let Some((audience, distance)) = way(shelf, step) else { continue };
            for (index, cohort) in shelf.cohorts.iter().enumerate().rev() {
                let utility = shelf.utility.at((*round - cohort.born).max(0) as f32 + distance);
                if utility < UTILITY_MIN {
                    break;
                }
                let next = self.context.rng.random_range(0..cohort.keys.len());
                lots.push(lot(cohort, utility, Place { stream, cohort: index, next, audience }));
            }
        }
    }

    /// Lists every rumor, or all of one stream, as equals.
    fn list_all(&mut self, errand: Errand) {
        let Stacker { queue, lots, .. } = &mut *self.stacker;
        let streams = match errand {
            Errand::Stream(stream) => stream..=stream,
            _ => StreamId(0)..=StreamId(u64::MAX),
        };
        lots.clear();
        for (&stream, shelf) in queue.shelves.range(streams) {
            for (index, cohort) in shelf.cohorts.iter().enumerate() {
                let next = self.context.rng.random_range(0..cohort.keys.len());
                let place = Place { stream, cohort: index, next, audience: Audience::Anyone };
                lots.push(lot(cohort, 1.0, place));
            }
        }
        lots.shuffle(&mut self.context.rng);
    }

    /// Adds a sample of the listed lots; false once the packet is full.
    fn add_sample(&mut self) -> bool {
        let mut lots = std::mem::take(&mut self.stacker.lots);
        let has_room = (0..DRAWS_MAX).all(|_| {
            lots.retain(|lot| lot.count > 0);
            sample::draw(&mut lots, self.packet.room(), &mut self.context.rng);
            lots.iter_mut().all(|lot| self.add_drawn(lot).is_some())
        });
        self.stacker.lots = lots;
        has_room
    }

    /// `None` once the packet is full.
    fn add_drawn(&mut self, lot: &mut Lot<Place>) -> Option<()> {
        while lot.drawn > 0 && lot.count > 0 {
            let shelf = self.stacker.queue.shelves.get(&lot.place.stream)?;
            let keys = &shelf.cohorts[lot.place.cohort].keys;
            let key = keys[lot.place.next % keys.len()];
            (lot.place.next, lot.count) = (lot.place.next + 1, lot.count - 1);
            lot.drawn -= usize::from(self.add(key, lot.place.audience)?);
        }
        Some(())
    }

    /// Whether the rumor was one for `audience`, and went in; `None` if the packet is full.
    fn add(&mut self, key @ (source, position): Key, audience: Audience) -> Option<bool> {
        let Stacker { queue, carry, settings, .. } = &mut *self.stacker;
        let Some(entry) = queue.entries.get_mut(&key) else { return Some(false) };
        let suits = match audience {
            Audience::Member(share) => share.takes(source.origin, position.index()),
            Audience::Carrier => entry.detours < DETOURS_MAX,
            Audience::Anyone => true,
        };
        if !suits || (audience != Audience::Anyone && entry.is_at(self.to)) {
            return Some(false);
        }
        if !carry.1.is_empty() || (settings.policy == Policy::OneRumor && self.packet.len() > 0) {
            return None;
        }
        let (rumor, counters) = match (&entry.carried, self.streams.origin(source)) {
            (Some(carried), _) => (carried.rumor(self.now), None),
            (None, Some((membership, origin))) => {
                (origin.rumor(self.now, position, Via::Random), Some(&membership.counters))
            }
            (None, None) => (None, None),
        };
        let Some(rumor) = rumor else { return Some(false) };
        let section = Data::Rumor(source, rumor);
        if !section.write(self.packet) {
            // Only a rumor that fits no packet of this path goes in pieces.
            let is_empty = self.packet.len() == 0;
            carry.0 = self.to;
            (is_empty && self.pieces.split(source.stream, &section, self.packet, &mut carry.1))
                .then_some(())?;
        }
        if let Some(counters) = counters.filter(|_| position.part() == 0) {
            counters.copies_sent.add(rumor.count.into());
        }
        entry.note_holder(self.to);
        entry.detours += u8::from(audience == Audience::Carrier);
        Some(true)
    }
}

fn lot(cohort: &Cohort, utility: f32, place: Place) -> Lot<Place> {
    let count = cohort.keys.len();
    Lot { utility, count, mean_bytes: cohort.bytes as f32 / count as f32, drawn: 0, place }
}
