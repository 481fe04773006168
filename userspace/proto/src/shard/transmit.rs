//! Stacking what waits for one recipient straight into a frame.

use super::outbox::{Lane, UNDERWAY};
use super::pieces::Pieces;
use super::{Shard, Streams};
use crate::link::{Plane, Transmit};
use crate::types::{DropReason, Drops, Instant};
use crate::wire::data::Data;
use crate::wire::{self, SECTION_HEADER_BYTES, Writer};

impl Shard {
    /// Fills and seals one packet in `buffer`, which holds at least [`wire::PACKET_BYTES_MIN`].
    /// Packets to one node come in a row.
    pub fn poll_transmit(&mut self, now: Instant, buffer: &mut [u8]) -> Option<Transmit> {
        let Self { streams, context, sealer, pieces, .. } = self;
        let capped = sealer.budget().bits_per_second().is_some();
        // A lane can turn out to hold nothing but expired rumors.
        while context.outbox.has_work() && buffer.len() >= wire::PACKET_BYTES_MIN {
            if capped && sealer.budget().ready_at() > now {
                break;
            }
            context.outbox.release(|source| {
                streams.origin(source).map_or(1, |(_, origin)| origin.beacons.priority())
            });
            let sent = context.outbox.serve(|lane| {
                let contact = lane.contact;
                let mut stack = Stack { now, capped, lane, streams, pieces, drops: &context.drops };
                sealer.seal(now, Plane::Data, &contact, buffer, |packet| stack.fill(packet))
            });
            if sent.is_some() {
                return sent;
            }
        }
        self.poll_stacked(now, buffer)
    }
}

struct Stack<'a> {
    now: Instant,
    capped: bool,
    lane: &'a mut Lane,
    streams: &'a mut Streams,
    pieces: &'a mut Pieces,
    drops: &'a Drops,
}

impl Stack<'_> {
    fn fill(&mut self, packet: &mut Writer<'_>) {
        let capacity = packet.room();
        packet.bytes(&self.lane.carry);
        self.lane.carry.clear();
        self.add_copies(packet, capacity);
        if self.lane.copies.is_empty() {
            self.add_notes(packet);
        }
    }

    fn add_copies(&mut self, packet: &mut Writer<'_>, capacity: usize) {
        while let Some(&copy) = self.lane.copies.front() {
            let found = self.streams.origin(copy.source);
            let Some(((membership, origin), rumor)) = found.and_then(|(membership, origin)| {
                let rumor = origin.rumor(self.now, copy.position, copy.via)?;
                Some(((&*membership, &*origin), rumor))
            }) else {
                self.drops.count(DropReason::Expired);
                self.lane.copies.pop_front();
                continue;
            };
            let section = Data::Rumor(origin.source, rumor);
            let fits = rumor.payload.len() < packet.room() && section.write(packet);
            if !fits {
                // With its header it may fit no packet of this path, not even an empty one.
                let oversize = packet.room() == capacity || rumor.payload.len() >= capacity;
                let (stream, carry) = (copy.source.stream, &mut self.lane.carry);
                if !oversize || !self.pieces.split(stream, &section, packet, carry) {
                    return;
                }
            }
            if copy.position.part() == 0 {
                membership.counters.copies_sent.add(rumor.count.into());
            }
            self.lane.copies.pop_front();
            if self.capped
                && let Some((_, origin)) = self.streams.origin(copy.source)
                && let Some(held) = origin.store.find(copy.position)
            {
                held.marks.set_underway(self.now, self.lane.contact.id, UNDERWAY[0]);
            }
            if !fits || packet.room() < 64 {
                return;
            }
        }
    }

    fn add_notes(&mut self, packet: &mut Writer<'_>) {
        let notes = &self.lane.notes[self.lane.notes_sent..];
        let mut len = 0;
        for section in wire::sections(notes).flatten() {
            let longer = len + SECTION_HEADER_BYTES + section.body.len();
            if longer > packet.room() {
                break;
            }
            len = longer;
        }
        packet.bytes(&notes[..len]);
        self.lane.notes_sent += len;
    }
}
