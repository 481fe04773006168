//! What waits to be sent, by recipient, so that rumors of every stream share packets.
//!
//! A queue names rumors and does not copy them: their bytes go from the store to the frame.

use std::collections::VecDeque;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::fair::Fair;
use super::store::Held;
use crate::types::{Contact, DropReason, Drops, Instant, NodeId, StreamId};
use crate::wire::data::{Data, OriginKey, Position, Via};
use crate::wire::{PACKET_BYTES_MIN, Writer};

/// The most rumors that wait, for all recipients together.
pub(super) const QUEUED_MAX: usize = 32 << 10;
/// The most bytes of small sections that wait for one recipient: a beacon from each of 10,000 streams.
const NOTES_BYTES_MAX: usize = 1 << 20;
/// A queue that has emptied keeps no more room than this.
const SPARE_BYTES_MAX: usize = 256 << 10;

/// For how long a request for a rumor is taken to have crossed it: a moment if it is sent at once,
/// and as long as a queue lasts under a bandwidth cap. The moment is shorter than a busy stream takes
/// to show the gap, or each first request would be ignored.
pub(super) const UNDERWAY: [Duration; 2] = [Duration::from_micros(100), Duration::from_millis(250)];

/// One copy of one rumor.
#[derive(Debug, Clone, Copy)]
pub(super) struct Parcel {
    pub(super) source: OriginKey,
    pub(super) position: Position,
    pub(super) via: Via,
}

/// What waits for one contact.
#[derive(Debug)]
pub(super) struct Lane {
    pub(super) contact: Contact,
    pub(super) copies: VecDeque<Parcel>,
    /// Whole sections, which go after the copies so that a beacon does not overtake its rumors.
    pub(super) notes: Vec<u8>,
    /// How much of `notes` has been sent.
    pub(super) notes_sent: usize,
    /// The second piece of a rumor whose first ended the last packet.
    pub(super) carry: Vec<u8>,
    is_ready: bool,
}

#[derive(Debug)]
pub(super) struct Outbox {
    lanes: FxHashMap<NodeId, Lane>,
    /// The lanes that are not empty.
    ready: VecDeque<NodeId>,
    queued: usize,
    /// Under a bandwidth cap, copies wait here for their turn first.
    fair: Option<Fair>,
    drops: Arc<Drops>,
}

impl Outbox {
    pub(super) fn new(bits_per_second: Option<NonZeroU64>, drops: Arc<Drops>) -> Self {
        let fair = bits_per_second.map(Fair::new);
        Self { lanes: FxHashMap::default(), ready: VecDeque::new(), queued: 0, fair, drops }
    }

    /// Adds or updates a contact; true if that changes whether it answers.
    pub(super) fn set_contact(&mut self, contact: Contact) -> bool {
        let answered = self.answers(contact.id);
        let lane = self.lanes.entry(contact.id).or_insert_with(|| Lane {
            contact,
            copies: VecDeque::new(),
            notes: Vec::new(),
            notes_sent: 0,
            carry: Vec::new(),
            is_ready: false,
        });
        lane.contact = contact;
        answered == contact.suspect
    }

    pub(super) fn forget(&mut self, node: NodeId) {
        if let Some(lane) = self.lanes.remove(&node) {
            self.queued -= lane.copies.len();
            lane.copies.iter().for_each(|_| self.drops.count(DropReason::NoContact));
            self.ready.retain(|&ready| ready != node);
        }
    }

    pub(super) fn contact(&self, node: NodeId) -> Option<&Contact> {
        self.lanes.get(&node).map(|lane| &lane.contact)
    }

    /// Whether `node` is a contact, and not a suspect.
    pub(super) fn answers(&self, node: NodeId) -> bool {
        self.contact(node).is_some_and(|contact| !contact.suspect)
    }

    pub(super) fn is_capped(&self) -> bool {
        self.fair.is_some()
    }

    pub(super) fn has_work(&self) -> bool {
        !self.ready.is_empty() || self.fair.as_ref().is_some_and(|fair| !fair.is_empty())
    }

    /// Whether the bandwidth cap has let `stream`'s queue grow too long to add to.
    pub(super) fn is_backed_up(&self, stream: StreamId) -> bool {
        self.queued > QUEUED_MAX / 2 || self.fair.as_ref().is_some_and(|it| it.is_backed_up(stream))
    }

    /// Queues a copy of `held`.
    pub(super) fn push(
        &mut self,
        now: Instant,
        to: NodeId,
        source: OriginKey,
        held: &mut Held,
        via: Via,
    ) {
        held.marks.set_underway(now, to, UNDERWAY[usize::from(self.fair.is_some())]);
        let copy = Parcel { source, position: held.position, via };
        match &mut self.fair {
            Some(fair) => fair.push(to, copy, held.payload.len(), &self.drops),
            None => self.stage(to, copy),
        }
    }

    /// Queues a small section, which does not wait for its stream's turn.
    pub(super) fn note(&mut self, to: NodeId, section: &Data<'_>) {
        let mut buffer = [0; PACKET_BYTES_MIN / 2];
        let mut writer = Writer::new(&mut buffer);
        section.write(&mut writer);
        let len = writer.len();
        match self.lane_to_fill(to) {
            Some(lane) if lane.notes.len() < NOTES_BYTES_MAX => {
                lane.notes.extend_from_slice(&buffer[..len]);
            }
            Some(_) => self.drops.count(DropReason::SendQueueFull),
            None => self.drops.count(DropReason::NoContact),
        }
    }

    /// Under a cap, moves the next turns' copies to their lanes once those have emptied.
    pub(super) fn release(&mut self, priority: impl FnMut(OriginKey) -> u8) {
        if self.ready.is_empty()
            && let Some(mut fair) = self.fair.take()
        {
            fair.release(priority, |to, copy| self.stage(to, copy));
            self.fair = Some(fair);
        }
    }

    /// Runs `fill` on the lane whose turn it is.
    pub(super) fn serve<T>(&mut self, fill: impl FnOnce(&mut Lane) -> Option<T>) -> Option<T> {
        let lane = self.lanes.get_mut(self.ready.front()?)?;
        self.queued -= lane.copies.len();
        let filled = fill(lane);
        self.queued += lane.copies.len();
        if lane.copies.is_empty() && lane.notes_sent == lane.notes.len() && lane.carry.is_empty() {
            (lane.is_ready, lane.notes_sent) = (false, 0);
            lane.notes.clear();
            lane.notes.shrink_to(SPARE_BYTES_MAX);
            lane.copies.shrink_to(SPARE_BYTES_MAX / size_of::<Parcel>());
            self.ready.pop_front();
        } else if self.fair.is_some() {
            self.ready.rotate_left(1);
        }
        filled
    }

    fn stage(&mut self, to: NodeId, copy: Parcel) {
        if self.queued >= QUEUED_MAX {
            return self.drops.count(DropReason::SendQueueFull);
        }
        let Some(lane) = self.lane_to_fill(to) else {
            return self.drops.count(DropReason::NoContact);
        };
        lane.copies.push_back(copy);
        self.queued += 1;
    }

    fn lane_to_fill(&mut self, to: NodeId) -> Option<&mut Lane> {
        let lane = self.lanes.get_mut(&to)?;
        if !std::mem::replace(&mut lane.is_ready, true) {
            self.ready.push_back(to);
        }
        Some(lane)
    }
}
