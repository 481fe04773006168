//! Delivery: each subscriber's place in each origin's output, and the count of what it missed.
//!
//! A cursor follows the frontier, the first index that may still arrive. Rumors wait in the store,
//! so a reader without room loses nothing until they leave it, and never holds up another reader.

use std::time::Duration;

use super::context::Context;
use super::origin::Origin;
use super::pace::Pace;
use super::store::{self, Store};
use super::stream::{Membership, Subscriber};
use super::{Delivery, Sink};
use crate::types::{DropReason, Instant, Share, StreamCounters};
use crate::wire::data::{OriginKey, PAYLOAD_BYTES_MAX, Position};
use crate::wire::{MESSAGE_BYTES_MAX, split_message};

/// How soon a reader without room is tried again, while it keeps up and once it does not.
const RETRY: [Duration; 2] = [Duration::from_micros(500), Duration::from_millis(20)];

/// A longer run of lost rumors is not gone through ticket by ticket.
const SCAN_MAX: u64 = 4_096;

#[derive(Debug)]
pub(super) struct Cursor {
    /// The first rumor that it has not passed.
    index: u64,
    place: Place,
    /// Not yet reported.
    missed: u64,
    /// Messages that it took out of order, and that left the store before it could pass them.
    taken_ahead: u64,
    /// Before this index the share is at most this: the rest was not kept when it was raised.
    earlier: (u64, Share),
    /// The lowest position that arrived since delivery out of order last caught up.
    arrived: Option<Position>,
    pub(super) pace: Pace,
}

#[derive(Debug, Clone, Copy)]
enum Place {
    /// The rumor at the cursor starts with this message.
    Sequence(u64),
    /// The origin was there first, and the subscriber is owed what it published from this moment.
    Since(Instant),
}

/// The place up to which an origin's messages are in the stream's counters.
#[derive(Debug, Default)]
pub(super) struct Tally {
    index: u64,
    sequence: Option<u64>,
    /// The head that rate limiters were last told of: an index and a sequence number.
    seen: Option<(u64, u64)>,
}

impl Cursor {
    /// For a subscriber from `since`, on an origin that is `age` old at `now`.
    pub(super) fn since(since: Instant, now: Instant, age: Duration) -> Self {
        let born_later = since <= now && age <= now - since;
        Self::at(0, if born_later { Place::Sequence(0) } else { Place::Since(since) })
    }

    /// For a subscriber that starts at `next`, where the message `sequence` is or has begun.
    pub(super) fn after(next: Position, sequence: u64) -> Self {
        let begun = u64::from(next.part() > 0);
        Self::at(next.index() + begun, Place::Sequence(sequence + begun))
    }

    fn at(index: u64, place: Place) -> Self {
        let earlier = (0, Share::ALL);
        Self {
            index,
            place,
            missed: 0,
            taken_ahead: 0,
            earlier,
            arrived: None,
            pace: Pace::default(),
        }
    }

    pub(super) fn index(&self) -> u64 {
        self.index
    }

    /// The age beyond which a rumor is history to this subscriber.
    pub(super) fn age_max(&self, now: Instant) -> Duration {
        match self.place {
            Place::Sequence(_) => crate::types::PublishOptions::DEADLINE_MAX,
            Place::Since(since) => now - since,
        }
    }

    /// Keeps to the `old` share for what came before `next`.
    pub(super) fn keep_share(&mut self, old: Share, next: Position) {
        let old = if self.index < self.earlier.0 { old.min(self.earlier.1) } else { old };
        self.earlier = (next.index() + u64::from(next.part() > 0), old);
    }

    pub(super) fn note_arrival(&mut self, position: Position) {
        let start = Position::of(position.index());
        self.arrived = Some(self.arrived.map_or(start, |lowest| lowest.min(start)));
    }
}

impl Origin {
    /// Drops the oldest rumor, though some cursors may not have passed it.
    pub(super) fn drop_oldest(&mut self, context: &mut Context, membership: &Membership) {
        if let Some(held) = self.store.front() {
            for (cursor, subscriber) in self.cursors.iter_mut().zip(&membership.subscribers) {
                if cursor.index <= held.position.index()
                    && held.marks.delivered & subscriber.bit != 0
                {
                    cursor.taken_ahead += u64::from(held.count);
                }
            }
        }
        self.store.pop(&mut context.pool);
    }

    /// Counts what the frontier has passed: the feedback for the weights.
    pub(super) fn settle(&mut self, membership: &mut Membership) {
        let head = (self.gaps.next().index(), self.next_sequence);
        let (index, sequence) = self.tally.seen.replace(head).unwrap_or(head);
        for limiter in membership.subscribers.iter_mut().filter_map(|each| each.limiter.as_mut()) {
            limiter.observe(head.0 - index, head.1.saturating_sub(sequence));
        }
        let frontier = self.gaps.frontier();
        if self.publisher.is_some() || self.tally.index >= frontier {
            return;
        }
        let counters = &membership.counters;
        let mut advance = |from: u64, to: u64| {
            counters.settled.add(to.saturating_sub(self.tally.sequence.unwrap_or(from)));
            self.tally.sequence = Some(to);
        };
        let mut slot = self.store.seek(Position::of(self.tally.index));
        while let Some(held) = self.store.get(slot).filter(|held| held.position.index() < frontier)
        {
            if self.store.is_whole(slot) {
                let way = if held.marks.repaired { &counters.repaired } else { &counters.pushed };
                way.add(held.count.into());
                advance(held.sequence, held.sequence + u64::from(held.count));
            }
            slot += 1;
        }
        if self.gaps.open.is_empty() {
            advance(head.1, head.1);
        }
        self.tally.index = frontier;
    }

    /// Gives each subscriber what it can have. Returns when to try again for one without room.
    pub(super) fn deliver(
        &mut self,
        context: &mut Context,
        membership: &mut Membership,
        sink: &mut impl Sink,
    ) -> Instant {
        let (now, frontier) = (context.now, self.gaps.frontier());
        let tail = self.gaps.open.is_empty().then_some(self.next_sequence);
        let mut retry_at = Instant::NEVER;
        for (cursor, subscriber) in self.cursors.iter_mut().zip(&mut membership.subscribers) {
            let mut pass = Pass {
                context,
                counters: &membership.counters,
                source: self.source,
                deadline: self.deadline,
                store: &mut self.store,
                cursor,
                subscriber,
                sink,
            };
            if pass.run(frontier, tail) {
                cursor.pace.caught_up();
            } else {
                let progress = context.readers.get(&subscriber.id).map(|reader| reader.0);
                let rate = self.beacons.declared_rate();
                cursor.pace.lag(now, progress.unwrap_or_default(), subscriber.share, rate);
                retry_at = retry_at.min(now + RETRY[usize::from(cursor.pace.is_behind())]);
            }
        }
        retry_at
    }

    /// The first index that the publisher should wait for on this node's readers' account. The store
    /// takes up some slack first, so a reader that stops is left behind before anyone notices.
    pub(super) fn readers_floor(&self, context: &Context) -> u64 {
        let slack = context.slack_bytes() / store::cost(PAYLOAD_BYTES_MAX);
        let frontier = self.gaps.frontier();
        let waiting = |cursor: &&Cursor| cursor.index < frontier && !cursor.pace.is_behind();
        let floors = self.cursors.iter().filter(waiting).filter_map(|cursor| {
            self.store.get(self.store.seek(Position::of(cursor.index)) + slack)
        });
        floors.map(|held| held.position.index()).min().unwrap_or(u64::MAX)
    }
}

/// One cursor's walk over the store. Its methods return false when the reader has no room.
struct Pass<'a, S> {
    context: &'a mut Context,
    counters: &'a StreamCounters,
    source: OriginKey,
    deadline: Duration,
    store: &'a mut Store,
    cursor: &'a mut Cursor,
    subscriber: &'a mut Subscriber,
    sink: &'a mut S,
}

impl<S: Sink> Pass<'_, S> {
    /// `tail` is the number of the message at `frontier`, if that is known.
    fn run(&mut self, frontier: u64, tail: Option<u64>) -> bool {
        let mut slot = self.store.seek(Position::of(self.cursor.index));
        while let Some(held) = self.store.get(slot).filter(|held| held.position.index() < frontier)
        {
            let (index, sequence, count) = (held.position.index(), held.sequence, held.count);
            if self.store.is_whole(slot) && !self.is_history(slot) {
                self.skip_to(index, sequence);
                // What has waited behind a gap has left the cache.
                if index + 1 < frontier {
                    self.store.warm(slot + 1);
                }
                if !self.offer(slot) {
                    return false;
                }
                self.cursor.index = index + 1;
                self.cursor.place = Place::Sequence(sequence + u64::from(count));
            }
            slot += 1;
        }
        match (tail, self.cursor.place) {
            (Some(sequence), _) if self.cursor.index <= frontier => {
                self.skip_to(frontier, sequence)
            }
            (None, Place::Since(_)) => self.cursor.index = self.cursor.index.max(frontier),
            _ => {}
        }
        if self.subscriber.unordered && !self.run_ahead() {
            return false;
        }
        self.cursor.missed == 0 || self.hand_over(0, 0, Payload::Empty)
    }

    /// Offers what has arrived beyond the frontier.
    fn run_ahead(&mut self) -> bool {
        let Some(arrived) = self.cursor.arrived else { return true };
        for slot in self.store.seek(arrived.max(Position::of(self.cursor.index)))..self.store.len()
        {
            if self.store.is_whole(slot) && !self.is_history(slot) && !self.offer(slot) {
                return false;
            }
        }
        self.cursor.arrived = None;
        true
    }

    fn is_history(&self, slot: usize) -> bool {
        match (self.cursor.place, self.store.get(slot)) {
            (Place::Since(since), Some(held)) => held.expires_at < since + self.deadline,
            _ => false,
        }
    }

    fn share_at(&self, index: u64) -> Share {
        let (until, earlier) = self.cursor.earlier;
        let share = self.subscriber.share;
        if self.context.is_blind() {
            // The weights bring the step's share, which only has to be thinned to the subscriber's.
            Share::from_fraction(share.fraction() / share.step().share().fraction())
        } else if index < until {
            share.min(earlier)
        } else {
            share
        }
    }

    /// Moves the cursor over rumors that are not here, and counts the messages that were wanted.
    /// Below 100% that is an estimate, since only the total of the skipped rumors is known.
    fn skip_to(&mut self, index: u64, sequence: u64) {
        let skipped = self.cursor.index..index;
        let by_chance = self.context.is_blind() && self.subscriber.share < Share::ALL;
        if let Place::Sequence(expected) = self.cursor.place
            && !skipped.is_empty()
            && !by_chance
        {
            let scanned = (index - skipped.start).min(SCAN_MAX);
            let takes = |&index: &u64| self.share_at(index).takes(self.source.origin, index);
            let wanted = skipped.take(scanned as usize).filter(takes).count() as u128;
            let messages = u128::from(sequence.saturating_sub(expected));
            let missed = (messages * wanted).div_ceil(scanned.into()) as u64;
            let missed = missed.saturating_sub(self.cursor.taken_ahead);
            let missed = self.subscriber.limiter.as_ref().map_or(missed, |rate| rate.thin(missed));
            self.cursor.missed = self.cursor.missed.saturating_add(missed);
        }
        self.cursor.taken_ahead = 0;
        self.cursor.index = index;
        self.cursor.place = Place::Sequence(sequence);
    }

    /// Offers the whole rumor at `slot`, if the subscriber wants it and has not had it.
    fn offer(&mut self, slot: usize) -> bool {
        let Some(held) = self.store.get(slot) else { return true };
        let (index, bit) = (held.position.index(), self.subscriber.bit);
        if held.marks.delivered & bit != 0 || !self.share_at(index).takes(self.source.origin, index)
        {
            return true;
        }
        let (sequence, count) = (held.sequence, held.count);
        let payload = if held.parts == 1 { Payload::Held(slot) } else { self.join(slot) };
        if matches!(payload, Payload::Empty) {
            self.context.drops.count(DropReason::Malformed);
            self.cursor.missed = self.cursor.missed.saturating_add(1);
        } else if !self.hand_over(sequence, count, payload) {
            return false;
        }
        if let Some(held) = self.store.get_mut(slot) {
            held.marks.delivered |= bit;
        }
        true
    }

    /// Joins the parts that start at `slot`; `Empty` if they do not make one message.
    fn join(&mut self, slot: usize) -> Payload {
        let parts = self.store.get(slot).map_or(0, |held| held.parts.into());
        let joined = &mut self.context.joined;
        joined.clear();
        for held in (slot..slot + parts).filter_map(|slot| self.store.get(slot)) {
            joined.extend_from_slice(&held.payload);
        }
        match split_message(joined) {
            Some((message, [])) if message.len() <= MESSAGE_BYTES_MAX => Payload::Joined,
            _ => Payload::Empty,
        }
    }

    fn hand_over(&mut self, sequence: u64, count: u16, payload: Payload) -> bool {
        let packed = match payload {
            Payload::Empty => &[][..],
            Payload::Held(slot) => self.store.get(slot).map_or(&[][..], |held| &held.payload),
            Payload::Joined => &self.context.joined,
        };
        let OriginKey { stream, origin } = self.source;
        let whole = Delivery { stream, origin, missed: 0, sequence, count, packed };
        let (id, missed) = (self.subscriber.id, &mut self.cursor.missed);
        let mut offer = |delivery: Delivery<'_>, missed: &mut u64| {
            let taken = self.sink.offer(id, &Delivery { missed: *missed, ..delivery });
            if taken {
                self.counters.delivered.add(delivery.count.into());
                self.counters.missed.add(std::mem::take(missed));
                if let Some((progress, _)) = self.context.readers.get_mut(&id) {
                    progress.add(delivery.count, delivery.packed.len());
                }
            }
            taken
        };
        match &mut self.subscriber.limiter {
            Some(limiter) if count > 0 => {
                // A reader that asked for a rate wants it fresh, so nothing is kept for it.
                limiter.pick(self.context.now, &mut self.context.rng, whole, |one| {
                    if !offer(one, missed) {
                        *missed = missed.saturating_add(1);
                    }
                });
                true
            }
            _ => offer(whole, missed),
        }
    }
}

/// Where the bytes of a delivery are.
#[derive(Clone, Copy)]
enum Payload {
    Empty,
    Held(usize),
    Joined,
}
