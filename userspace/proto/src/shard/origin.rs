//! All that a node keeps about one publisher, its own or another node's.

use std::time::Duration;

use super::Sink;
use super::beacons::Beacons;
use super::context::{Context, Load};
use super::cursor::{Cursor, Tally};
use super::gaps::{Gap, Gaps, Sighting};
use super::pace::Pace;
use super::publisher::Publisher;
use super::relay::Runs;
use super::repair::Repair;
use super::store::{self, Held, Marks, Store};
use super::stream::Membership;
use super::timers::Timer;
use crate::tuning::Push;
use crate::tuning::link::FRESH;
use crate::types::{DropReason, Instant, NodeId, Share};
use crate::wire::data::{OriginKey, Position, Rumor, Via};

/// How long a silent origin that has not closed is remembered. Messages lost to a partition are
/// counted exactly if it heals within this time.
const SILENCE_MAX: Duration = Duration::from_secs(600);

/// The most gaps of one origin, and the most once the tables are full.
const GAPS_MAX: [usize; 2] = [4_096, 16];

/// How long a gap in a tree is waited for when nothing will be retrieved. A guess at reordering.
const REORDER_MAX: Duration = Duration::from_millis(50);

/// A member keeps this much of an origin even if nobody seems to need it.
const SPENT_BYTES_MAX: usize = 1 << 20;

/// What an origin takes with its cursors, trees and timer, but without its gaps.
const FIXED_BYTES: usize = size_of::<Origin>() + 512;

pub(super) struct Origin {
    pub(super) source: OriginKey,
    pub(super) store: Store,
    pub(super) gaps: Gaps,
    /// The number of the first message at the index of `gaps.next()`.
    pub(super) next_sequence: u64,
    pub(super) deadline: Duration,
    /// When the newest rumor that we know of expires.
    pub(super) expires_at: Instant,
    pub(super) heard_at: Instant,
    pub(super) cursors: Vec<Cursor>,
    pub(super) tally: Tally,
    pub(super) runs: Runs,
    pub(super) repair: Repair,
    pub(super) beacons: Beacons,
    /// Whether the network keeps up with it.
    pub(super) pace: Pace,
    /// Set if it is this node's own.
    pub(super) publisher: Option<Box<Publisher>>,
    pub(super) timer: Timer,
    /// Whether it is in [`Context::touched`].
    pub(super) touched: bool,
    /// Whether it is in [`Context::spreading`].
    pub(super) spreading: bool,
    /// When we first heard of it, and its age then.
    met: (Instant, Duration),
    load: Load,
    /// Its part of [`Context::table_bytes`].
    table_bytes: usize,
}

impl Origin {
    pub(super) fn new(
        context: &mut Context,
        membership: &Membership,
        source: OriginKey,
        age: Duration,
    ) -> Box<Self> {
        let now = context.now;
        context.table_bytes += FIXED_BYTES;
        Box::new(Self {
            source,
            store: Store::default(),
            gaps: Gaps::new(source.origin),
            next_sequence: 0,
            deadline: Duration::ZERO,
            expires_at: now,
            heard_at: now,
            cursors: membership.starts().map(|since| Cursor::since(since, now, age)).collect(),
            tally: Tally::default(),
            runs: Runs::default(),
            repair: Repair::default(),
            beacons: Beacons::default(),
            pace: Pace::default(),
            publisher: None,
            timer: Timer::UNSET,
            touched: false,
            spreading: false,
            met: (now, age),
            load: Load::default(),
            table_bytes: FIXED_BYTES,
        })
    }

    pub(super) fn release(mut self, context: &mut Context) {
        while self.store.front().is_some() {
            self.store.pop(&mut context.pool);
        }
        if let Some(publisher) = self.publisher {
            publisher.release(context);
        }
        context.timers.set(self.source, &mut self.timer, Instant::NEVER);
        context.table_bytes -= self.table_bytes;
    }

    pub(super) fn age(&self, now: Instant) -> Duration {
        self.met.1.saturating_add(now - self.met.0)
    }

    pub(super) fn age_of(&self, now: Instant, held: &Held) -> Duration {
        (now + self.deadline) - held.expires_at
    }

    /// What to note about gaps that `from` shows us, with `remaining` until its rumor expires.
    pub(super) fn sighting(
        context: &Context,
        membership: &Membership,
        from: NodeId,
        remaining: Duration,
    ) -> Sighting {
        let tuning = &context.config.tuning;
        let patience = match tuning.push {
            _ if tuning.repair => remaining,
            Push::Divided => REORDER_MAX,
            _ => tuning.round * tuning.rounds,
        };
        let share = if context.is_blind() { Share::ALL } else { membership.step.share() };
        Sighting {
            now: context.now,
            from,
            share,
            expires_at: context.now + remaining.min(patience),
        }
    }

    /// Takes a rumor from the network.
    pub(super) fn handle_rumor(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        from: NodeId,
        rumor: &Rumor<'_>,
    ) {
        let remaining = rumor.deadline.saturating_sub(rumor.age);
        let range = rumor.position..rumor.position.next(rumor.parts);
        self.deadline = rumor.deadline;
        let round_trip = self.repair.observe(context.now, rumor, &self.gaps, &mut self.store);
        if let Some(round_trip) = round_trip {
            self.beacons.delay.bound(context.now, round_trip);
        }
        let follows = range.end > self.gaps.next();
        let is_new =
            self.gaps.fill(range.clone(), Self::sighting(context, membership, from, remaining));
        self.note_run(context, from, rumor);
        if !is_new {
            if rumor.position.part() == 0 {
                membership.counters.duplicates.add(rumor.count.into());
            }
            // It came early by another way, but those that we answer for may still lack it.
            if let Via::Tree(_) = rumor.via {
                self.push_down(context, membership, rumor.position);
            }
            return;
        }
        if follows {
            let ended = range.end.part() == 0;
            self.next_sequence = rumor.sequence + if ended { rumor.count.into() } else { 0 };
        }
        context.received.add(rumor.count, rumor.payload.len());
        let mut marks = Marks::default();
        marks.repaired = matches!(rumor.via, Via::Repair(_));
        marks.afar = marks.repaired && self.repair.came_late();
        let held = Held {
            position: rumor.position,
            parts: rumor.parts,
            sequence: rumor.sequence,
            count: rumor.count,
            run_back: rumor.run_back,
            expires_at: context.now + remaining,
            payload: context.pool.copy(rumor.payload),
            marks,
        };
        self.hold(context, membership, held, rumor.via);
    }

    /// Stores a new rumor and starts it on its way.
    pub(super) fn hold(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        held: Held,
        via: Via,
    ) {
        let position = held.position;
        context.add_load(&mut self.load, store::cost(held.payload.len()));
        self.expires_at = self.expires_at.max(held.expires_at);
        self.store.insert(held);
        self.cursors.iter_mut().for_each(|cursor| cursor.note_arrival(position));
        if context.config.tuning.push == Push::Divided {
            self.forward(context, membership, position, via);
        } else if let Push::Stacked(_) = context.config.tuning.push {
            context.fresh.push_back((self.source, position));
        } else if !std::mem::replace(&mut self.spreading, true) {
            context.spreading.push(self.source);
        }
    }

    /// Does all that is due and sets the timer; false if the origin can be forgotten.
    pub(super) fn process(
        &mut self,
        context: &mut Context,
        membership: &mut Membership,
        sink: &mut impl Sink,
    ) -> bool {
        let now = context.now;
        let seal_at = self.seal_when_due(context, membership);
        self.touched = false;
        let send_at = seal_at.min(self.send_gathered(context));

        self.gaps.expire(now, GAPS_MAX[usize::from(context.tables_are_full())]);
        let ask_at = self.ask(context, membership);
        let gap_expires_at = self.gaps.open.front().map_or(Instant::NEVER, |gap| gap.expires_at);
        self.settle(membership);
        let deliver_at = self.deliver(context, membership, sink);
        self.release_spent(context, membership);
        let expire_at = self.expire(context, membership);
        if context.is_calm() {
            context.pool.relax();
        }
        let beacon_at = self.run_beacons(context, membership);
        let publisher_at = self.run_publisher(context);

        let table_bytes = FIXED_BYTES + self.gaps.open.capacity() * size_of::<Gap>();
        context.table_bytes = context.table_bytes + table_bytes - self.table_bytes;
        self.table_bytes = table_bytes;

        let timers =
            [send_at, ask_at, gap_expires_at, deliver_at, expire_at, beacon_at, publisher_at];
        let mut wake_at = timers.into_iter().fold(Instant::NEVER, Instant::min);
        if wake_at == Instant::NEVER {
            wake_at = self.forget_at(now);
            if wake_at <= now {
                return false;
            }
        }
        context.timers.set(self.source, &mut self.timer, wake_at);
        true
    }

    /// Drops the oldest rumor before its time.
    pub(super) fn evict_oldest(&mut self, context: &mut Context, membership: &Membership) {
        let Some(index) = self.store.front().map(|held| held.position.index()) else { return };
        if self.cursors.iter().any(|cursor| cursor.index() <= index) {
            context.drops.count(DropReason::Evicted);
            context.touch(self);
        }
        self.give_up_through(index);
        self.drop_oldest(context, membership);
    }

    /// Stops waiting for the rumor `index` and all before it.
    fn give_up_through(&mut self, index: u64) {
        // If it is a split message whose rest never showed, the numbers move past it too.
        let next = self.gaps.next();
        self.next_sequence += u64::from(next.index() == index && next.part() > 0);
        self.gaps.give_up_before(index + 1);
    }

    /// Drops what every member has, once there is much of it, so that a fast stream goes round in
    /// memory that is still in the cache. The origin keeps all of it for members that fall behind.
    fn release_spent(&mut self, context: &mut Context, membership: &Membership) {
        if self.store.bytes() <= SPENT_BYTES_MAX
            || self.publisher.is_some()
            || !membership.plan.complete
        {
            return;
        }
        let floor = self.beacons.floor().min(self.gaps.frontier());
        let floor = self.cursors.iter().map(Cursor::index).fold(floor, u64::min);
        while self.store.bytes() > SPENT_BYTES_MAX
            && self.store.front().is_some_and(|held| held.position.index() < floor)
        {
            self.store.pop(&mut context.pool);
        }
    }

    /// Drops the rumors that are past their deadline, but for those that a reader who keeps up has
    /// yet to take. Returns when to look again.
    fn expire(&mut self, context: &mut Context, membership: &Membership) -> Instant {
        let readers = self.cursors.iter().filter(|cursor| !cursor.pace.is_behind());
        let needed = readers.map(Cursor::index).fold(self.gaps.frontier(), u64::min);
        let period =
            (self.deadline / 8).clamp(Duration::from_millis(1), Duration::from_millis(500));
        while let Some(held) = self.store.front() {
            let index = held.position.index();
            if held.expires_at > context.now {
                // New rumors bring us here anyway, so only the newest needs a timer.
                return self.expires_at.aligned(period);
            }
            if index >= needed {
                if index == self.gaps.next().index() {
                    self.give_up_through(index);
                }
                return context.now + period;
            }
            self.drop_oldest(context, membership);
        }
        Instant::NEVER
    }

    /// When an origin with nothing left to do is forgotten.
    fn forget_at(&self, now: Instant) -> Instant {
        match &self.publisher {
            Some(publisher) if publisher.is_closed() => now,
            Some(_) => Instant::NEVER,
            // By then the link layer refuses whatever was sent while its rumors lived.
            None if self.beacons.is_closed() => {
                self.heard_at.max(self.expires_at) + FRESH + Duration::from_secs(2)
            }
            None => self.heard_at.max(self.expires_at) + SILENCE_MAX,
        }
    }

    /// The rumor at `position` as it goes on the wire, unless it has expired.
    pub(super) fn rumor(&self, now: Instant, position: Position, via: Via) -> Option<Rumor<'_>> {
        let slot = self.store.seek(position);
        let held = self.store.get(slot)?;
        // Copies go down a tree in a row.
        if matches!(via, Via::Tree(_)) {
            self.store.warm(slot + 1);
        }
        (held.position == position && held.expires_at > now).then(|| Rumor {
            position,
            parts: held.parts,
            sequence: held.sequence,
            count: held.count,
            run_back: held.run_back,
            age: self.age_of(now, held),
            deadline: self.deadline,
            origin_age: self.age(now),
            via,
            payload: &held.payload,
        })
    }
}
