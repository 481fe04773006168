//! Beacons and reports: how members learn an origin's head, and how it learns of the slowest.
//!
//! Beacons go down a tree that stays put, and each node repeats them until its children have
//! answered. So a lost last message is found although nothing follows it, and an idle origin
//! costs nothing. Reports come up the same tree, each with the least of its subtree, so the origin
//! hears from two children whatever the audience. Where a tree may have holes, members also send
//! the beacon to one another at random, as lpbcast's digest.

use std::net::SocketAddr;
use std::time::Duration;

use super::context::Context;
use super::delay::Delay;
use super::divide::Tree;
use super::origin::Origin;
use super::stream::Membership;
use super::warm::fetch;
use crate::types::{Instant, NodeId, Share, Step};
use crate::update::Event;
use crate::wire::data::{Beacon, Data, Leaves, Position, Report, Route};

/// Between two beacons of a busy origin. It bounds how long a lost last message stays unnoticed.
const PERIOD: Duration = Duration::from_millis(25);
/// A beacon trails the rumor before it by at least this, so as not to overtake it by another path.
const TAIL: Duration = Duration::from_millis(2);
/// With thousands of light origins, a beacon and a report for each message would cost more than the
/// messages. So theirs are put off by a period for each this many, about 2,500 beacons a second.
const ORIGINS_A_PERIOD: usize = 64;
/// And by at most this part of the deadline, which leaves the rest for retrieval.
const PUT_OFF_DIVISOR: u32 = 5;
/// Between two digests to random members.
const DIGEST_PERIOD: Duration = Duration::from_millis(400);

/// A child that is silent for this long is probed, and then gets beacons this far apart.
const SILENCE_ODD: Duration = Duration::from_millis(250);
/// Nobody waits for a child that is silent for this long. A link that flaps is back by then.
const SILENCE_WAITED: Duration = Duration::from_millis(1_500);
/// A child that is silent for this long gets no more beacons until there is news.
const SILENCE_MAX: Duration = Duration::from_secs(20);

/// A member that has had a queue for this long asks not to relay.
const SLOW_AFTER: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Beacons {
    /// The latest beacon, and when it was made or came.
    latest: Option<(Beacon, Instant)>,
    /// The node that we report to, and what we answer for.
    parent: Option<(NodeId, Route)>,
    children: Vec<Child>,
    /// The [`Membership::epoch`] that the children were cut in.
    epoch: Option<u32>,
    /// The least of this node and all below it.
    least: Option<Report>,
    reported_floor: u64,
    /// The parent's beacons since our last report.
    unanswered: u8,
    /// When children that lack the latest beacon get it.
    send_at: Option<Instant>,
    digest_at: Instant,
    pub(super) delay: Delay,
    /// Those that the trees were last cut with.
    leaves: Leaves,
}

#[derive(Debug, Clone, Copy)]
struct Child {
    node: NodeId,
    route: Route,
    /// Until it has reported, what the subtree stood at when it came.
    floor: u64,
    report: Option<Report>,
    /// Its first beacon since it last answered, and its last.
    asked: Option<(Instant, Instant)>,
}

impl Child {
    fn silence(&self, now: Instant) -> Duration {
        self.asked.map_or(Duration::ZERO, |(first, _)| now - first)
    }

    fn is_owed(&self, now: Instant, beacon: &Beacon) -> bool {
        let done = |it: Report| it.heard >= (beacon.head, beacon.closed) && it.floor >= beacon.head;
        let worth_it = self.silence(now) < SILENCE_MAX || !beacon.remaining.is_zero();
        !self.report.is_some_and(done) && worth_it
    }
}

impl Beacons {
    pub(super) fn warm(&self) {
        self.children.iter().for_each(fetch);
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.send_at.is_some_and(|at| at <= now)
    }

    pub(super) fn is_closed(&self) -> bool {
        self.latest.is_some_and(|(beacon, _)| beacon.closed)
    }

    /// The index before which, by the origin's word, every member that keeps up has all.
    pub(super) fn floor(&self) -> u64 {
        self.latest.map_or(0, |(beacon, _)| beacon.floor)
    }

    pub(super) fn declared_rate(&self) -> u32 {
        self.latest.map_or(0, |(beacon, _)| beacon.declared_rate)
    }

    pub(super) fn priority(&self) -> u8 {
        self.latest.map_or(1, |(beacon, _)| beacon.priority)
    }

    pub(super) fn address(&self) -> Option<SocketAddr> {
        self.latest.and_then(|(beacon, _)| beacon.address)
    }

    pub(super) fn leaves(&self) -> Leaves {
        self.leaves
    }

    /// How long packets queue on their way here.
    pub(super) fn queued(&self, now: Instant) -> Duration {
        self.delay.queued.at(now)
    }

    /// The floor and the smallest buffer of all the members that keep up.
    pub(super) fn least(&self) -> Option<Report> {
        self.least
    }

    pub(super) fn handle_report(&mut self, from: NodeId, report: Report) {
        if let Some(child) = self.children.iter_mut().find(|child| child.node == from) {
            (child.floor, child.report, child.asked) = (report.floor, Some(report), None);
        }
    }
}

impl Origin {
    /// The index before which nothing is to be had from the origin.
    pub(super) fn oldest(&self) -> u64 {
        match (&self.publisher, self.store.front()) {
            (Some(_), Some(held)) => held.position.index() + u64::from(held.position.part() > 0),
            (Some(_), None) => self.gaps.next().index(),
            (None, _) => self.beacons.latest.map_or(0, |(beacon, _)| beacon.oldest),
        }
    }

    pub(super) fn handle_beacon(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        from: NodeId,
        beacon: Beacon,
    ) {
        let now = context.now;
        if Position::of(beacon.head) > self.gaps.next() {
            let sighting = Self::sighting(context, membership, from, beacon.remaining);
            self.gaps.reveal(Position::of(beacon.head), sighting);
            self.next_sequence = beacon.sequence;
            self.expires_at = self.expires_at.max(now + beacon.remaining);
            self.repair.wake();
        }
        self.gaps.give_up_before(beacon.oldest);

        let beacons = &mut self.beacons;
        let known = beacons.latest.map(|(latest, _)| (latest.head, latest.closed));
        let is_current = known <= Some((beacon.head, beacon.closed));
        if is_current || (beacon.route.is_some() && !beacons.is_closed()) {
            // A digest may have run ahead of the tree, so its head, with that head's time left, stays.
            let (head, sequence, remaining) = match beacons.latest {
                Some((latest, at)) if !is_current => {
                    (latest.head, latest.sequence, latest.remaining.saturating_sub(now - at))
                }
                _ => (beacon.head, beacon.sequence, beacon.remaining),
            };
            beacons.latest = Some((Beacon { head, sequence, remaining, ..beacon }, now));
        }
        if let Some(route) = beacon.route {
            if beacons.parent.replace((from, route)) != Some((from, route)) {
                beacons.epoch = None;
            }
            beacons.delay.observe(now, from, beacon.origin_age, &mut context.queued);
            self.repair.wake();
            beacons.unanswered = beacons.unanswered.saturating_add(1);
            beacons.send_at = Some(now);
        }
    }

    /// Sends the beacons and the report that are due. Returns when to look again.
    pub(super) fn run_beacons(
        &mut self,
        context: &mut Context,
        membership: &Membership,
    ) -> Instant {
        if !context.config.tuning.repair {
            return Instant::NEVER;
        }
        let Some(beacon) = self.beacon(context, membership) else {
            return self.send_digest(context, membership, None);
        };
        if std::mem::replace(&mut self.beacons.leaves, beacon.leaves) != beacon.leaves {
            self.beacons.epoch = None;
            self.runs.cut_anew();
        }
        self.adopt_children(context, membership);
        let send_at = self.send_beacons(context, beacon);
        let least = self.find_least(context, membership, &beacon);
        self.beacons.least = Some(least);

        let beacons = &mut self.beacons;
        if let Some((parent, _)) = beacons.parent {
            // A report waits for the subtree, but not past the next beacon, or we would seem silent.
            let answers = beacons.unanswered > u8::from(least.floor < beacon.head);
            let known = self.gaps.next().index();
            let risen = least.floor.min(known).saturating_sub(beacons.reported_floor);
            let reaches_head = beacons.reported_floor < beacon.head && least.floor >= beacon.head;
            if answers || reaches_head || risen >= beacon.stride.max(1).into() {
                context.outbox.note(parent, &Data::Report(self.source, least));
                (beacons.unanswered, beacons.reported_floor) = (0, least.floor.min(known));
            }
        }
        send_at.min(self.send_digest(context, membership, Some(beacon)))
    }

    /// The latest beacon as it stands now.
    fn beacon(&mut self, context: &Context, membership: &Membership) -> Option<Beacon> {
        if self.publisher.is_some() {
            self.beacons.latest = Some((self.own_beacon(context, None), context.now));
        }
        let (beacon, at) = self.beacons.latest?;
        Some(Beacon {
            remaining: beacon.remaining.saturating_sub(context.now - at),
            origin_age: self.age(context.now),
            weights_hash: membership.plan.weights_hash,
            ..beacon
        })
    }

    /// A beacon of what this node knows, with the origin's settings from `heard` or its publisher.
    fn own_beacon(&self, context: &Context, heard: Option<Beacon>) -> Beacon {
        let head = self.gaps.next().index();
        let mut beacon = Beacon {
            oldest: self.oldest().min(head),
            floor: self.beacons.floor(),
            head,
            sequence: self.next_sequence,
            closed: self.beacons.is_closed(),
            remaining: self.expires_at - context.now,
            origin_age: self.age(context.now),
            stride: heard.map_or(u32::MAX, |it| it.stride),
            declared_rate: self.beacons.declared_rate(),
            priority: self.beacons.priority(),
            weights_hash: heard.map_or(0, |it| it.weights_hash),
            address: self.beacons.address(),
            route: None,
            leaves: self.beacons.leaves,
        };
        if let Some(publisher) = &self.publisher {
            beacon.floor = self.beacons.least.map_or(0, |least| least.floor.min(head));
            publisher.describe(context, &mut beacon);
        }
        beacon
    }

    fn adopt_children(&mut self, context: &Context, membership: &Membership) {
        let beacons = &mut self.beacons;
        let in_tree = beacons.parent.is_some() || self.publisher.is_some();
        if !in_tree || beacons.epoch.replace(membership.epoch) == Some(membership.epoch) {
            return;
        }
        let origin = self.source.origin;
        let floor = beacons.least.map_or(0, |least| least.floor).min(self.gaps.frontier());
        let old = beacons.children.len();
        let tree = Tree {
            context,
            membership,
            root: origin.node,
            turn: origin.hash(0),
            leaves: beacons.leaves,
        };
        tree.branches(beacons.parent.map(|(_, route)| route), |branch| {
            let (node, route) = (branch.node, branch.route);
            let kept =
                beacons.children[..old].iter().find(|it| (it.node, it.route) == (node, route));
            let new = Child { node, route, floor, report: None, asked: None };
            beacons.children.push(kept.copied().unwrap_or(new));
        });
        beacons.children.drain(..old);
    }

    fn send_beacons(&mut self, context: &mut Context, beacon: Beacon) -> Instant {
        let (now, beacons) = (context.now, &mut self.beacons);
        let mut owed = beacons.children.iter_mut().filter(|it| it.is_owed(now, &beacon)).peekable();
        if owed.peek().is_none() {
            beacons.send_at = None;
            return Instant::NEVER;
        }
        // A relay passes on its parent's beacons, and repeats one only when those stop. Times on a
        // grid let the beacons of many streams share packets.
        let periods = if self.publisher.is_some() { 0 } else { 1 };
        let next = (now + TAIL + PERIOD * periods).aligned(PERIOD);
        let send_at = match beacons.send_at {
            _ if !self.publisher.as_ref().is_some_and(|it| it.is_light(context)) => next,
            Some(send_at) => send_at,
            None => {
                let put_off = PERIOD * (context.active_origins() / ORIGINS_A_PERIOD) as u32;
                (now + TAIL + put_off.min(self.deadline / PUT_OFF_DIVISOR)).aligned(PERIOD)
            }
        };
        beacons.send_at = Some(beacons.send_at.map_or(send_at, |at| at.min(send_at)));
        if beacons.send_at <= Some(now) {
            beacons.send_at = Some(next);
            for child in owed {
                let (first, last) = *child.asked.get_or_insert((now, now));
                if now - first >= SILENCE_ODD {
                    if now - last < SILENCE_ODD && now - first >= SILENCE_WAITED {
                        continue;
                    }
                    context.hint(Event::Silent(child.node));
                }
                child.asked = Some((first, now));
                let beacon = Beacon { route: Some(child.route), ..beacon };
                context.outbox.note(child.node, &Data::Beacon(self.source, beacon));
            }
        }
        beacons.send_at.unwrap_or(next)
    }

    /// Has the first beacon go out at once, so that the smallest buffer is known early.
    pub(super) fn announce(&mut self, now: Instant) {
        self.beacons.send_at = Some(now);
    }

    fn find_least(
        &mut self,
        context: &Context,
        membership: &Membership,
        beacon: &Beacon,
    ) -> Report {
        let (now, share) = (context.now, membership.step.share());
        // A publisher that has slowed down for this node leaves it a queue, and no gaps.
        let congested = self.beacons.delay.congested_for(now);
        if self.gaps.open.is_empty() && congested.is_zero() {
            self.pace.clear(now);
        } else {
            self.pace.lag(now, context.received, share, beacon.declared_rate);
        }
        let mut least = Report::unhindered((beacon.head, beacon.closed), u64::MAX >> 1);
        let is_new = |&node: &NodeId| !beacon.leaves.contains(&Some(node));
        least.slow = Some(context.id).filter(|_| congested >= SLOW_AFTER).filter(is_new);
        if self.publisher.is_some() {
            least.floor = self.readers_floor(context).min(least.floor);
        } else if share > Share::NONE && !self.pace.is_behind() {
            // Nobody need wait for us over rumors that we will not want.
            let mut coming = self.gaps.frontier()..;
            let wanted = coming.find(|&index| share.takes(self.source.origin, index));
            least.floor = wanted.unwrap_or(least.floor).min(self.readers_floor(context));
            least.room_bytes = (context.room_bytes() as f64 / share.fraction()) as u32;
            least.queued = self.beacons.queued(now);
        }
        for child in self.beacons.children.iter().filter(|it| it.silence(now) < SILENCE_WAITED) {
            least.floor = least.floor.min(child.floor);
            if let Some(report) = child.report {
                least.room_bytes = least.room_bytes.min(report.room_bytes);
                least.queued = least.queued.max(report.queued);
                least.slow = least.slow.or(report.slow.filter(is_new));
            }
        }
        least
    }

    /// While rumors live that the tree may not reach everyone with, tells a random member of them.
    fn send_digest(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        heard: Option<Beacon>,
    ) -> Instant {
        let rooted = self.publisher.is_some() || context.outbox.answers(self.source.origin.node);
        if (membership.plan.complete && rooted) || self.expires_at <= context.now {
            return Instant::NEVER;
        }
        if self.beacons.digest_at <= context.now {
            // Without the origin, digests are all that is left.
            let period = if membership.plan.complete { DIGEST_PERIOD / 4 } else { DIGEST_PERIOD };
            self.beacons.digest_at = context.now + period;
            if let Some(member) = membership.random_member(context, Step::NONE)
                && member != self.source.origin.node
            {
                let weights_hash = membership.plan.weights_hash;
                let digest = Beacon { weights_hash, ..self.own_beacon(context, heard) };
                context.outbox.note(member, &Data::Beacon(self.source, digest));
            }
        }
        self.beacons.digest_at
    }
}
