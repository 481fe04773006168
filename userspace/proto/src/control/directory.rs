//! How a stream finds itself in a cluster that has outgrown the view.
//!
//! A lookup is passed to ever nearer contacts until it reaches the node nearest to the stream's id.
//! That node and its two neighbours list the asker, and answer with the others that they list. A
//! member keeps asking only while it publishes or knows nobody in its subgroup who is nearer to
//! the id, so a stream of any size makes a few lookups, and any two parts of it meet.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::Rng as _;
use rustc_hash::FxHashMap;

use super::Control;
use super::view::{self, Member, apart};
use crate::types::{DropReason, Instant, NodeId, StreamId};
use crate::wire::control::{MemberRecord, Message, Record};

/// The pause after a stream's first lookup. It doubles up to the longest.
const PAUSE_MIN: Duration = Duration::from_millis(250);
const PAUSE_MAX: Duration = Duration::from_secs(16);
/// Until a lookup has been answered, the stream may be cut off from its members.
const PAUSE_UNANSWERED_MAX: Duration = Duration::from_secs(1);

/// A listing outlasts two lost lookups.
const LISTED: Duration = Duration::from_secs(50);

/// The most that are listed of one subgroup, and of one stream.
const SEATS_A_SUBGROUP: usize = 3;
const SEATS_MAX: usize = 24;

/// Twice the doublings of a ring of 65,000.
const HOPS_MAX: u8 = 32;

/// Paces a node with thousands of streams to 2,000 lookups a second.
const LOOKUPS_A_TICK: usize = 500;

/// One stream's lookups.
#[derive(Default)]
pub(super) struct Search {
    due_at: Instant,
    pause: Duration,
    pub(super) answered: bool,
}

#[derive(Default)]
pub(super) struct Directory {
    /// What this node lists for others, the latest last.
    listings: FxHashMap<StreamId, Vec<(MemberRecord, Instant)>>,
    records: usize,
    due: BTreeSet<(Instant, StreamId)>,
}

impl Directory {
    pub(super) fn cancel(&mut self, id: StreamId, search: &Search) {
        self.due.remove(&(search.due_at, id));
    }

    fn schedule(&mut self, id: StreamId, search: &mut Search, at: Instant) {
        self.cancel(id, search);
        search.due_at = at;
        self.due.insert((at, id));
    }

    /// Lists `seat`, in place of the oldest if there is no room.
    fn list(&mut self, now: Instant, id: StreamId, seat: MemberRecord) {
        let listing = self.listings.entry(id).or_default();
        self.records -= listing.len();
        listing.retain(|(other, _)| other.record.address != seat.record.address);
        let alike = |(other, _): &(MemberRecord, Instant)| other.subgroup == seat.subgroup;
        if listing.iter().filter(|entry| alike(entry)).count() >= SEATS_A_SUBGROUP {
            listing.remove(listing.iter().position(alike).unwrap_or(0));
        } else if listing.len() >= SEATS_MAX {
            listing.remove(0);
        }
        listing.push((seat, now));
        self.records += listing.len();
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.listings.retain(|_, listing| {
            listing.retain(|&(_, at)| now - at < LISTED);
            !listing.is_empty()
        });
        self.records = self.listings.values().map(Vec::len).sum();
    }

    pub(super) fn memory_bytes(&self) -> usize {
        (self.records + 3 * self.listings.len()) * size_of::<(MemberRecord, Instant)>()
    }
}

impl Control {
    /// This node has joined the stream, or has moved to another of its subgroups.
    pub(super) fn restart_search(&mut self, id: StreamId) {
        if let Some(stream) = self.streams.get_mut(&id) {
            stream.search.pause = PAUSE_MIN;
            self.directory.schedule(id, &mut stream.search, self.now);
        }
    }

    pub(super) fn run_lookups(&mut self) {
        if !self.is_partial() {
            return;
        }
        for _ in 0..LOOKUPS_A_TICK {
            match self.directory.due.first() {
                Some(&(at, id)) if at <= self.now => self.look_up_now(id),
                _ => break,
            }
        }
    }

    pub(super) fn look_up_now(&mut self, id: StreamId) {
        let Some(stream) = self.streams.get(&id).filter(|_| self.is_partial()) else { return };
        let (me, place) = (self.stream_shape(stream).me, NodeId(id.0));
        let nearest = !view::around(self.rosters.members(id), me)
            .any(|member| apart(member.id, place) < apart(me.id, place));
        let Some(stream) = self.streams.get_mut(&id) else { return };
        let search = &mut stream.search;
        let wants_answer = !search.answered;
        let at = self.now + search.pause.mul_f64(self.rng.random_range(0.75..1.0));
        let longest = if wants_answer { PAUSE_UNANSWERED_MAX } else { PAUSE_MAX };
        search.pause = (search.pause * 2).clamp(PAUSE_MIN, longest);
        self.directory.schedule(id, search, at);
        if nearest || wants_answer || !stream.publishers.is_empty() {
            let record = Record { id: self.id, address: self.config.advertise };
            self.handle_lookup(
                id,
                MemberRecord { record, subgroup: me.subgroup },
                HOPS_MAX,
                wants_answer,
            );
        }
    }

    /// The live contact nearest to `place`, if it is nearer than this node.
    fn next_hop(&self, place: NodeId) -> Option<NodeId> {
        let ring = self.peers.ring();
        let live = |member: &Member| self.peers.live(member.id).is_some();
        let others = view::around(ring, Member::of_cluster(place));
        let sides =
            [view::find(ring, place).copied(), others.clone().find(live), others.rev().find(live)];
        let nearest = sides.into_iter().flatten().map(|m| m.id).min_by_key(|&id| apart(id, place));
        nearest.filter(|&id| apart(id, place) < apart(self.id, place))
    }

    pub(super) fn handle_lookup(
        &mut self,
        stream: StreamId,
        asker: MemberRecord,
        hops: u8,
        wants_answer: bool,
    ) {
        if let Some(hops_left) = hops.min(HOPS_MAX).checked_sub(1) {
            if let Some(next) = self.next_hop(NodeId(stream.0)) {
                // A far contact is seldom probed, and if it has crashed it swallows every retry.
                self.handle_doubts(&[next]);
                return self.post(next, Message::Lookup { stream, asker, hops_left, wants_answer });
            }
            // The neighbours had the listing before this node came, and have it when it goes.
            for neighbour in view::neighbours(self.peers.ring(), Member::of_cluster(self.id), 1) {
                let copy = Message::Lookup { stream, asker, hops_left: 0, wants_answer: false };
                self.post(neighbour.id, copy);
            }
        }
        let listing = self.directory.listings.get(&stream).into_iter().flatten().rev();
        let records: Vec<_> =
            listing.map(|entry| entry.0).filter(|s| s.record != asker.record).collect();
        if self.has_room_for_interest(false) {
            self.directory.list(self.now, stream, asker);
        } else {
            self.drops.count(DropReason::TableFull);
        }
        if wants_answer || !records.is_empty() {
            self.handle_found(stream, asker.record.id, HOPS_MAX, records);
        }
    }

    pub(super) fn handle_found(
        &mut self,
        stream: StreamId,
        asker: NodeId,
        hops: u8,
        records: Vec<MemberRecord>,
    ) {
        if asker == self.id {
            self.streams.entry(stream).and_modify(|stream| stream.search.answered = true);
            return self.consider(stream, &records, true);
        }
        match (self.next_hop(asker), hops.min(HOPS_MAX).checked_sub(1)) {
            (Some(next), Some(hops_left)) => {
                self.handle_doubts(&[next]);
                self.post(next, Message::Found { stream, asker, hops_left, records });
            }
            _ => self.drops.count(DropReason::NoContact),
        }
    }
}
