//! One publisher's output as this node has it, and the order in which the parts work on it.
//!
//! An origin is a publisher on this node or on another. It holds one instance of each part of the
//! data path. The parts know nothing of one another's state: this file carries what one returns to
//! the next.

use std::time::Duration;

use super::agenda::AgendaEntry;
use super::cache::fetch;
use super::deliver::{Cursors, Delivering, ShareChange, Sink, Subscribers, Tally};
use super::feedback::{Feedback, Standing};
use super::members::Members;
use super::publish::{OpenRumor, Parts, Publisher};
use super::repair::{Answering, Asking, Gaps, Requests, Sighting, answer};
use super::retention::Retention;
use super::shared::Shared;
use super::spread::{Arrival, Forwarding, Routes, Sampling};
use super::store::{Marks, Memory, RumorLog, StoredRumor, TableCharge};
use crate::tuning::repair::{GAPS_MAX, GAPS_MAX_WHEN_FULL};
use crate::tuning::store::{CLOSED_ORIGIN_MEMORY, OPEN_ORIGIN_MEMORY, ORIGIN_BYTES};
use crate::types::{DropReason, Instant, NodeId, PublishOptions, PublisherId, Share};
use crate::wire::data::{Beacon, OriginKey, Report, Request, Rumor, Via};

pub(super) struct Origin {
    log: RumorLog,
    routes: Routes,
    gaps: Gaps,
    requests: Requests,
    feedback: Feedback,
    cursors: Cursors,
    tally: Tally,
    /// Set if the origin is on this node.
    publisher: Option<Box<Publisher>>,
    heard_at: Instant,
    entry: AgendaEntry,
    charge: TableCharge,
}

// The rest of the charge is for what the parts keep on the heap.
const _: () = assert!(size_of::<Origin>() + 384 <= ORIGIN_BYTES);

/// An origin's start and end, and its subscribers'.
impl Origin {
    /// An origin that is new here, and `age` old.
    pub(super) fn new(
        shared: &mut Shared,
        subscribers: &Subscribers,
        key: OriginKey,
        age: Duration,
    ) -> Box<Self> {
        let (now, mut charge) = (shared.env.now, TableCharge::default());
        shared.memory.charge(&mut charge, ORIGIN_BYTES);
        Box::new(Self {
            log: RumorLog::new(now, key, age),
            routes: Routes::default(),
            gaps: Gaps::new(key.origin),
            requests: Requests::default(),
            feedback: Feedback::default(),
            cursors: Cursors::new(now, subscribers, age),
            tally: Tally::default(),
            publisher: None,
            heard_at: now,
            entry: AgendaEntry::default(),
            charge,
        })
    }

    /// Makes a new origin that of the local publisher `id`.
    pub(super) fn start_publisher(
        &mut self,
        shared: &Shared,
        id: PublisherId,
        options: PublishOptions,
    ) {
        self.log.set_deadline(options.deadline.min(PublishOptions::DEADLINE_MAX));
        self.publisher = Some(Box::new(Publisher::new(&shared.env, &shared.memory, id, options)));
        self.feedback = Feedback::of_publisher(shared.env.now);
    }

    /// Gives back all that the origin holds, as it is forgotten.
    pub(super) fn release(mut self, shared: &mut Shared) {
        while self.log.oldest().is_some() {
            self.log.pop(shared.memory.pool());
        }
        if let Some(publisher) = self.publisher {
            publisher.release(&mut shared.env, shared.memory.pool());
        }
        shared.agenda.set_timer(self.log.key(), &mut self.entry, Instant::NEVER);
        shared.memory.charge(&mut self.charge, 0);
    }

    pub(super) fn log(&self) -> &RumorLog {
        &self.log
    }

    pub(super) fn log_mut(&mut self) -> &mut RumorLog {
        &mut self.log
    }

    pub(super) fn priority(&self) -> u8 {
        self.feedback.latest().priority()
    }

    /// When a rumor or a beacon of the origin last came.
    pub(super) fn heard_at(&self) -> Instant {
        self.heard_at
    }

    /// Adds the cursor of a new subscriber. Messages in an open rumor were published before it.
    pub(super) fn add_subscriber(&mut self, shared: &mut Shared, members: &Members) {
        self.finish_open(shared, members);
        self.cursors.add(self.gaps.extent());
    }

    pub(super) fn remove_subscriber(&mut self, shared: &mut Shared, slot: usize) {
        self.cursors.remove(slot);
        self.touch(shared);
    }

    pub(super) fn change_share(&mut self, change: ShareChange) {
        self.cursors.change_share(change, self.gaps.extent().next);
    }

    /// Starts to bring what the parts keep on the heap into the cache.
    pub(super) fn warm(&self) {
        self.log.warm();
        self.cursors.warm();
        self.publisher.as_deref().into_iter().for_each(fetch);
        self.routes.warm();
        self.feedback.warm();
    }

    /// The same, one pointer further, for a publisher.
    pub(super) fn warm_publisher(&self) {
        self.publisher.iter().for_each(|publisher| publisher.warm());
    }
}

/// Input from a local publisher.
impl Origin {
    /// The local publisher, if this origin is one.
    pub(super) fn publisher(&mut self) -> Option<&mut Publisher> {
        self.publisher.as_deref_mut()
    }

    /// Begins a rumor with `message`, if flow control allows. The rumor is left in `open`, unless
    /// the message is larger than a packet and has been sent in parts.
    pub(super) fn begin_rumor(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        message: &[u8],
        open: &mut Option<OpenRumor>,
    ) -> bool {
        let (env, extent) = (&shared.env, self.gaps.extent());
        let admit = |it: &mut Publisher| it.admit(env, &self.log, extent, members.counters());
        let Some(bytes_max) = self.publisher.as_deref_mut().and_then(admit) else { return false };
        let count_max = env.settings.tuning.rumor_messages_max;
        let mut rumor = OpenRumor::new(shared.memory.pool(), bytes_max, count_max);
        if rumor.push(message) {
            *open = Some(rumor);
            return true;
        }
        rumor.discard(shared.memory.pool());
        let mut parts = Parts::new(message, bytes_max);
        while let Some(payload) = parts.next(shared.memory.pool()) {
            self.publish(shared, members, payload, 1, parts.count());
        }
        true
    }

    /// Finishes `rumor`, and starts it on its way.
    pub(super) fn finish(&mut self, shared: &mut Shared, members: &Members, rumor: OpenRumor) {
        let (payload, count) = rumor.finish(shared.memory.pool());
        self.publish(shared, members, payload, count, 1);
    }

    /// Ends the local publisher, after its last message.
    pub(super) fn close(&mut self, shared: &mut Shared, members: &Members) {
        self.finish_open(shared, members);
        self.publisher().into_iter().for_each(Publisher::close);
        self.touch(shared);
    }

    fn finish_open(&mut self, shared: &mut Shared, members: &Members) {
        if let Some(rumor) = self.publisher().and_then(Publisher::take_open) {
            self.finish(shared, members, rumor);
        }
    }

    /// Stores and forwards the next rumor of `count` messages, or the next of a message's `parts`.
    fn publish(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        payload: Vec<u8>,
        count: u16,
        parts: u16,
    ) {
        let Some(publisher) = &mut self.publisher else {
            return shared.memory.pool().give(payload);
        };
        let (now, deadline, extent) = (shared.env.now, self.log.deadline(), self.gaps.extent());
        let (position, sequence, next) =
            (extent.next, extent.next_sequence, extent.next.next(parts));
        let finished = publisher.note_finished(now, position, payload.len(), deadline);
        self.gaps.note_published(next, count);
        if next.part() == 0 {
            members.counters().published.add(count.into());
        }
        let (run_back, expires_at, marks) = (finished.run_back, now + deadline, Marks::default());
        let rumor =
            StoredRumor { position, parts, sequence, count, run_back, expires_at, payload, marks };
        self.store(shared, rumor);
        let (starts_run, gather_until) = (run_back == 0, finished.gather_until);
        self.forward(shared, members, Arrival::Published { position, starts_run, gather_until });
        self.touch(shared);
    }
}

/// Input from the network.
impl Origin {
    pub(super) fn handle_rumor(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        from: NodeId,
        rumor: &Rumor<'_>,
    ) {
        let Rumor { position, parts, sequence, count, run_back, .. } = *rumor;
        let (now, remaining) = (shared.env.now, rumor.deadline.saturating_sub(rumor.age));
        self.note_heard(shared);
        self.log.set_deadline(rumor.deadline);
        let next = self.gaps.extent().next;
        if let Some(round_trip) = self.requests.observe(now, rumor, next, &mut self.log) {
            self.feedback.note_round_trip(now, round_trip);
        }
        let (range, messages) =
            (position..position.next(parts), sequence..sequence + u64::from(count));
        let is_new =
            self.gaps.note_rumor(range, messages, sighting(shared, members, from, remaining));
        if is_new {
            shared.received.add(count, rumor.payload.len());
            let marks = match rumor.via {
                Via::Repair(stamp) => Marks::repaired(stamp.is_escalated()),
                Via::Tree(_) | Via::Random => Marks::default(),
            };
            let (expires_at, payload) = (now + remaining, shared.memory.pool().copy(rumor.payload));
            let rumor = StoredRumor {
                position,
                parts,
                sequence,
                count,
                run_back,
                expires_at,
                payload,
                marks,
            };
            self.store(shared, rumor);
        } else if position.part() == 0 {
            members.counters().duplicates.add(count.into());
        }
        self.forward(shared, members, Arrival::Received { from, rumor, is_new });
    }

    pub(super) fn handle_beacon(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        from: NodeId,
        beacon: Beacon,
    ) {
        let (now, sighting) = (shared.env.now, sighting(shared, members, from, beacon.remaining));
        self.note_heard(shared);
        let is_news = self.gaps.note_head(beacon.head, beacon.sequence, sighting);
        if is_news {
            self.log.note_expiry(now + beacon.remaining);
        }
        self.gaps.give_up_before(beacon.oldest);
        self.feedback.handle_beacon(now, from, beacon, &mut shared.longest_queue);
        // A beacon from the tree also brings a new floor and a new measure of the queue.
        if is_news || beacon.route.is_some() {
            self.requests.wake();
        }
    }

    pub(super) fn handle_report(&mut self, shared: &mut Shared, from: NodeId, report: Report) {
        self.feedback.handle_report(from, report);
        self.touch(shared);
    }

    pub(super) fn handle_request(
        &mut self,
        shared: &mut Shared,
        from: NodeId,
        request: &Request<'_>,
    ) {
        if let Some(publisher) = &mut self.publisher {
            publisher.note_request(&shared.env, self.feedback.summary());
        }
        let (oldest, asks_promptly) = (self.oldest(), shared.rules.asks_promptly);
        answer(
            &mut shared.env,
            Answering { log: &mut self.log, oldest, asks_promptly },
            from,
            request,
        );
    }

    /// A member has answered that nothing `before` this index is to be had.
    pub(super) fn handle_gone(&mut self, shared: &mut Shared, before: u64) {
        self.gaps.give_up_before(before.min(self.gaps.extent().next.index()));
        self.requests.wake();
        self.touch(shared);
    }

    fn note_heard(&mut self, shared: &mut Shared) {
        self.heard_at = shared.env.now;
        self.touch(shared);
    }

    #[inline]
    fn store(&mut self, shared: &mut Shared, rumor: StoredRumor) {
        self.cursors.note_arrival(rumor.position);
        self.log.insert(shared.env.now, &mut shared.memory, rumor);
    }

    #[inline]
    fn forward(&mut self, shared: &mut Shared, members: &Members, arrival: Arrival<'_>) {
        let origin = self.forwarding(members, &shared.memory);
        if let Some(index) = shared.spread.forward(&mut shared.env, origin, arrival) {
            self.gaps.split_at(index);
        }
    }
}

/// The work that input and timers leave to do.
impl Origin {
    /// Has [`Self::process`] called in the shard's next pass.
    pub(super) fn touch(&mut self, shared: &mut Shared) {
        shared.agenda.touch(self.log.key(), &mut self.entry);
    }

    /// The origin's timer has fired.
    pub(super) fn handle_timeout(&mut self, shared: &mut Shared) {
        self.entry.note_fired();
        self.touch(shared);
    }

    /// Does all that is due, and sets the timer. False if the origin can be forgotten.
    pub(super) fn process(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        subscribers: &mut Subscribers,
        sink: &mut impl Sink,
    ) -> bool {
        // Finishing a rumor touches the origin, and the rest of this turn covers that.
        let mut wake_at = self.send_held_back(shared, members);
        self.entry.note_started();
        wake_at = wake_at
            .min(self.repair(shared, members))
            .min(self.deliver(shared, members, subscribers, sink))
            .min(self.drop_rumors(shared, members, subscribers))
            .min(self.give_feedback(shared, members))
            .min(self.move_window(shared));
        shared.memory.charge(&mut self.charge, ORIGIN_BYTES + self.gaps.memory_bytes());

        if wake_at == Instant::NEVER {
            wake_at = self.forget_at(shared.env.now);
            if wake_at <= shared.env.now {
                return false;
            }
        }
        shared.agenda.set_timer(self.log.key(), &mut self.entry, wake_at);
        true
    }

    /// Drops the oldest rumor before its time.
    pub(super) fn evict_oldest(&mut self, shared: &mut Shared, subscribers: &Subscribers) {
        if self.retention(subscribers, &mut shared.memory).evict_oldest() {
            shared.env.drops.count(DropReason::Evicted);
            self.touch(shared);
        }
    }

    /// Sends the open rumor and the gathered copies, once they have waited long enough for company.
    fn send_held_back(&mut self, shared: &mut Shared, members: &Members) -> Instant {
        let now = shared.env.now;
        let mut wake_at = self.publisher().map_or(Instant::NEVER, |it| it.finish_at(now));
        if wake_at <= now {
            self.finish_open(shared, members);
            wake_at = Instant::NEVER;
        }
        if self.routes.holds_copies() {
            // A beacon that overtook the copies would show them as a gap.
            let at_once = self.feedback.is_beacon_due(now);
            let origin = self.forwarding(members, &shared.memory);
            wake_at = wake_at.min(shared.spread.flush(&mut shared.env, origin, at_once));
        }
        wake_at
    }

    fn repair(&mut self, shared: &mut Shared, members: &Members) -> Instant {
        let now = shared.env.now;
        self.gaps.expire(
            now,
            if shared.memory.tables_are_full() { GAPS_MAX_WHEN_FULL } else { GAPS_MAX },
        );
        if !self.gaps.extent().has_gaps || !shared.env.settings.tuning.repair {
            return self.gaps.expires_at();
        }
        let asking = Asking {
            key: self.log.key(),
            members,
            spread: &*shared.spread,
            routes: &self.routes,
            queued: self.feedback.queued(now),
            floor: self.feedback.latest().floor(),
            address: self.feedback.latest().address(),
            age_max: self.cursors.age_max(now),
        };
        self.requests.run(&mut shared.env, &mut self.gaps, &asking).min(self.gaps.expires_at())
    }

    fn deliver(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        subscribers: &mut Subscribers,
        sink: &mut impl Sink,
    ) -> Instant {
        let (extent, counters) = (self.gaps.extent(), members.counters());
        let (rumors, messages) = self.tally.take_published(extent);
        subscribers.note_published(rumors, messages);
        if self.publisher.is_none() {
            self.tally.count_settled(&self.log, extent, counters);
        }
        let (log, sampling) = (&mut self.log, shared.rules.sampling);
        let declared_rate = self.feedback.latest().declared_rate();
        let origin = Delivering { log, extent, declared_rate, sampling, subscribers, counters };
        self.cursors.deliver(&mut shared.env, origin, &mut shared.handover, sink)
    }

    fn drop_rumors(
        &mut self,
        shared: &mut Shared,
        members: &Members,
        subscribers: &Subscribers,
    ) -> Instant {
        // The origin keeps all until the deadline, for members that fall behind. So does a member
        // of a stream that has outgrown the view, where the floor may have missed somebody.
        let keeps_all = self.publisher.is_some() || !members.plan().complete;
        let floor = self.feedback.latest().floor();
        let mut retention = self.retention(subscribers, &mut shared.memory);
        if !keeps_all {
            retention.drop_spent(floor);
        }
        let wake_at = retention.drop_expired(shared.env.now);
        shared.memory.relax(shared.env.now);
        wake_at
    }

    fn give_feedback(&mut self, shared: &mut Shared, members: &Members) -> Instant {
        if !shared.env.settings.tuning.repair {
            return Instant::NEVER;
        }
        let (extent, memory) = (self.gaps.extent(), &shared.memory);
        let own = Standing {
            log: &self.log,
            extent,
            oldest: self.oldest(),
            subscribers_floor: self.cursors.floor(&self.log, extent.frontier, memory),
            memory,
            received: shared.received,
            publisher: self.publisher.as_ref().map(|it| it.announcement(shared.env.now)),
        };
        self.feedback.run(&mut shared.env, members, &own)
    }

    fn move_window(&mut self, shared: &mut Shared) -> Instant {
        let Some(publisher) = &mut self.publisher else { return Instant::NEVER };
        let head = self.gaps.extent().next.index();
        publisher.process(&mut shared.env, &shared.memory, &self.log, head, self.feedback.summary())
    }

    /// When an origin with nothing left to do is forgotten.
    fn forget_at(&self, now: Instant) -> Instant {
        let quiet_from = self.heard_at.max(self.log.expires_at());
        match &self.publisher {
            Some(publisher) if publisher.is_closed() => now,
            Some(_) => Instant::NEVER,
            None if self.feedback.latest().is_closed() => quiet_from + CLOSED_ORIGIN_MEMORY,
            None => quiet_from + OPEN_ORIGIN_MEMORY,
        }
    }

    /// The index before which the origin's own node has no whole rumor.
    fn oldest(&self) -> u64 {
        match (&self.publisher, self.log.oldest()) {
            (Some(_), Some(rumor)) => rumor.position.index() + u64::from(rumor.position.part() > 0),
            (Some(_), None) => self.gaps.extent().next.index(),
            (None, _) => self.feedback.latest().oldest(),
        }
    }

    fn forwarding<'a>(&'a mut self, members: &'a Members, memory: &'a Memory) -> Forwarding<'a> {
        let Self { log, routes, feedback, .. } = self;
        Forwarding { log, routes, members, leaves: feedback.leaves(), memory }
    }

    fn retention<'a>(
        &'a mut self,
        subscribers: &'a Subscribers,
        memory: &'a mut Memory,
    ) -> Retention<'a> {
        let Self { log, gaps, cursors, .. } = self;
        Retention { log, gaps, cursors, subscribers, pool: memory.pool() }
    }
}

/// What to note about the gaps that `from` shows, with `remaining` until its newest rumor expires.
#[inline]
fn sighting(shared: &Shared, members: &Members, from: NodeId, remaining: Duration) -> Sighting {
    let Shared { env, rules, .. } = shared;
    let wait = if env.settings.tuning.repair { remaining } else { remaining.min(rules.push_lasts) };
    let share = match rules.sampling {
        Sampling::Tickets => members.step().share(),
        Sampling::Chance => Share::ALL,
    };
    Sighting { now: env.now, from, share, expires_at: env.now + wait }
}
