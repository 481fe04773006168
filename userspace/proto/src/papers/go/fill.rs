//! Choosing the rumors that are stacked in one packet.

use rand::Rng as _;
use rand::seq::SliceRandom;

use super::debts::Debts;
use super::queue::{Cohort, Queue, RumorKey, StreamQueue};
use super::sample::{self, Stratum};
use super::schedule::PlannedPacket;
use crate::shard::env::Env;
use crate::shard::store::Origins;
use crate::tuning::Policy;
use crate::tuning::paper_push::{DRAWS_MAX, UTILITY_MIN};
use crate::types::{NodeId, Rng, Share, Step, StreamId};
use crate::wire::Writer;
use crate::wire::data::{Data, Via};

/// What filling keeps from one packet to the next.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    /// Kept for its memory.
    strata: Vec<Stratum<Place>>,
    /// The second piece of a rumor whose first piece ended the last packet, and its recipient.
    second_piece: Option<(NodeId, Vec<u8>)>,
}

impl Scratch {
    pub(super) fn take_second_piece(&mut self) -> Option<(NodeId, Vec<u8>)> {
        self.second_piece.take()
    }
}

/// Where a stratum's rumors are in the queue, and how far they have been gone through.
#[derive(Debug, Clone, Copy)]
struct Place {
    stream: StreamId,
    cohort: usize,
    next: usize,
    audience: Audience,
}

/// Which of a stratum's rumors the recipient may get.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Audience {
    /// As a member with this share: those in the share that it is not known to have.
    Member(Share),
    /// As a node outside the stream: those that have had few detours.
    Carrier,
    /// Any, as the baselines have it.
    Anyone,
}

/// One packet that is being filled.
pub(super) struct Filling<'a, 'b> {
    pub(super) env: &'a mut Env,
    pub(super) policy: Policy,
    pub(super) round: i64,
    /// The streams that have rumors of some use in this round.
    pub(super) young: &'a [StreamId],
    pub(super) to: NodeId,
    pub(super) packet: &'a mut Writer<'b>,
    pub(super) queue: &'a mut Queue,
    pub(super) scratch: &'a mut Scratch,
    pub(super) origins: &'a mut dyn Origins,
}

impl Filling<'_, '_> {
    /// By utility, the packet gets the recipient's debts, then rumors of its own streams, and then
    /// detours. Unless `detours_suffice`, it stays empty if it would have only detours.
    pub(super) fn fill(
        &mut self,
        planned: PlannedPacket,
        debts: &mut Debts,
        detours_suffice: bool,
    ) {
        if self.policy != Policy::Utility {
            self.list_all(planned);
            self.add_sample();
        } else if debts.pay(self.to, |key| self.add(key, Audience::Member(Share::ALL)).is_some()) {
            self.list_useful(|_, step| step.map(|step| (Audience::Member(step.share()), 0.0)));
            let is_empty = self.add_sample() && self.packet.len() == 0;
            if !is_empty || detours_suffice {
                self.list_detours(is_empty);
                self.add_sample();
            }
        }
    }

    /// Lists the rumors that a recipient outside their stream should carry. For a rumor that this
    /// node only carries, the recipient must be closer to the stream. For one of this node's own
    /// streams, the way through the recipient must be shorter than the wait for a given neighbour's
    /// turn.
    fn list_detours(&mut self, carried_only: bool) {
        let (graph, to) = (self.queue.graph().clone(), self.to);
        let wait = if carried_only { 0.0 } else { graph.neighbours().len() as f32 / 2.0 };
        self.list_useful(|stream, step| {
            let distance = step.is_none().then(|| stream.rounds_from(&graph, to))?;
            let to_beat = if stream.is_carried() { stream.own_distance() } else { wait };
            (distance < to_beat).then_some((Audience::Carrier, distance))
        });
    }

    /// Lists the useful cohorts of each stream for which `way` has an audience and a distance in
    /// rounds, given the recipient's step in that stream.
    fn list_useful(&mut self, way: impl Fn(&StreamQueue, Option<Step>) -> Option<(Audience, f32)>) {
        self.scratch.strata.clear();
        for &id in self.young {
            let Some(stream) = self.queue.stream(id) else { continue };
            let step = self.queue.graph().vertex(id).and_then(|vertex| vertex.step_of(self.to));
            let Some((audience, distance)) = way(stream, step) else { continue };
            for (index, cohort) in stream.cohorts().iter().enumerate().rev() {
                let utility = stream.utility((self.round - cohort.born).max(0) as f32 + distance);
                if utility < UTILITY_MIN {
                    break;
                }
                let place = Place { stream: id, cohort: index, next: 0, audience };
                self.scratch.strata.push(stratum(cohort, utility, place, &mut self.env.rng));
            }
        }
    }

    /// Lists every rumor, or all those of the planned stream, as equals.
    fn list_all(&mut self, planned: PlannedPacket) {
        let ids = match planned {
            PlannedPacket::Stream(id) => id..=id,
            _ => StreamId(0)..=StreamId(u64::MAX),
        };
        self.scratch.strata.clear();
        for (id, stream) in self.queue.streams(ids) {
            for (index, cohort) in stream.cohorts().iter().enumerate() {
                let place =
                    Place { stream: id, cohort: index, next: 0, audience: Audience::Anyone };
                self.scratch.strata.push(stratum(cohort, 1.0, place, &mut self.env.rng));
            }
        }
        self.scratch.strata.shuffle(&mut self.env.rng);
    }

    /// Adds a sample of the listed strata; false once the packet is full.
    fn add_sample(&mut self) -> bool {
        let mut strata = std::mem::take(&mut self.scratch.strata);
        let has_room = (0..DRAWS_MAX).all(|_| {
            strata.retain(|stratum| stratum.count > 0);
            sample::draw(&mut strata, self.packet.room(), &mut self.env.rng);
            strata.iter_mut().all(|stratum| self.add_drawn(stratum).is_some())
        });
        self.scratch.strata = strata;
        has_room
    }

    /// Adds as many of a stratum's rumors as were drawn; `None` once the packet is full.
    fn add_drawn(&mut self, stratum: &mut Stratum<Place>) -> Option<()> {
        let Stratum { drawn, count, place, .. } = stratum;
        while *drawn > 0 && *count > 0 {
            let keys = &self.queue.stream(place.stream)?.cohorts()[place.cohort].keys;
            let key = keys[place.next % keys.len()];
            (place.next, *count) = (place.next + 1, *count - 1);
            *drawn -= usize::from(self.add(key, place.audience)?);
        }
        Some(())
    }

    /// Whether the rumor was one for `audience`, and went in; `None` if the packet is full.
    fn add(&mut self, key: RumorKey, audience: Audience) -> Option<bool> {
        let Some(entry) = self.queue.get_mut(key) else { return Some(false) };
        let suits = match audience {
            Audience::Member(share) => key.is_taken_by(share) && !entry.is_at(self.to),
            Audience::Carrier => entry.may_detour() && !entry.is_at(self.to),
            Audience::Anyone => true,
        };
        if !suits {
            return Some(false);
        }
        let (now, is_empty) = (self.env.now, self.packet.len() == 0);
        if self.scratch.second_piece.is_some() || (self.policy == Policy::OneRumor && !is_empty) {
            return None;
        }
        let (rumor, counters) = match self.origins.find(key.origin) {
            Some((log, members)) if !entry.is_carried() => {
                (log.for_wire(now, key.position, Via::Random), Some(members.counters()))
            }
            _ => (entry.carried_for_wire(now), None),
        };
        let Some(rumor) = rumor else { return Some(false) };
        let section = Data::Rumor(key.origin, rumor);
        if !section.write(self.packet) {
            // Only a rumor that fits no packet of this path goes in pieces.
            let (splitter, mut piece) = (self.env.outbox.splitter(), Vec::new());
            if !is_empty || !splitter.split(key.origin.stream, &section, self.packet, &mut piece) {
                return None;
            }
            self.scratch.second_piece = Some((self.to, piece));
        }
        if let Some(counters) = counters.filter(|_| key.position.part() == 0) {
            counters.copies_sent.add(rumor.count.into());
        }
        entry.note_sent(self.to, audience == Audience::Carrier);
        Some(true)
    }
}

/// A cohort as a stratum, to be gone through from a random rumor on.
fn stratum(cohort: &Cohort, utility: f32, place: Place, rng: &mut Rng) -> Stratum<Place> {
    let count = cohort.keys.len();
    let place = Place { next: rng.random_range(0..count), ..place };
    Stratum { utility, count, mean_bytes: cohort.bytes as f32 / count as f32, drawn: 0, place }
}
