//! Beacons and reports: how members learn an origin's head, and how the origin learns of the
//! slowest.
//!
//! Beacons go down a tree that stays put, and each node repeats them until its children have
//! answered. So a lost last message is found although nothing follows it, and an idle origin
//! costs nothing. Reports come up the same tree, each with a summary of its subtree, so the origin
//! hears from two children whatever the audience. Where a tree may have holes, members also send
//! the beacon to one another at random, as lpbcast's digest.
//!
//! | File | Job |
//! |---|---|
//! | `beacon` | The latest beacon, and making one |
//! | `children` | Sending beacons down the tree, and keeping the reports that come back |
//! | `coverage` | Whether a child reaches the members that it would answer for |
//! | `parent` | When to report |
//! | `digest` | When to tell a random member |
//! | `roll` | Finding the members that no tree reaches |
//! | `stray` | Answering the roll call |
//! | `delay` | Measuring the queue on the way here |

mod beacon;
mod children;
mod coverage;
mod delay;
mod digest;
mod parent;
mod roll;
mod stray;

use std::time::Duration;

use self::beacon::LatestBeacon;
pub(super) use self::beacon::{Announcement, Standing};
use self::children::{Cadence, Children};
use self::coverage::Coverage;
pub(super) use self::delay::LongestQueue;
use self::delay::QueueDelay;
use self::digest::Digests;
use self::parent::Parent;
use self::roll::Roll;
use self::stray::Stray;
use super::env::Env;
use super::lag::LagDetector;
use super::members::Members;
use super::spread::{LeafSet, Tree};
use crate::tuning::feedback::SLOW_AFTER;
use crate::types::{Instant, NodeId, Shape, Share};
use crate::wire::data::{Beacon, Data, OriginKey, Paths, Reach, Relief, Report, RollAnswer, Route};

/// This node's part in one origin's beacons and reports.
#[derive(Debug, Default)]
pub(super) struct Feedback {
    latest: LatestBeacon,
    /// The members that relay no rumors, and those that relay no beacons.
    leaves: LeafSet,
    beacon_leaves: LeafSet,
    parent: Parent,
    children: Children,
    digests: Digests,
    roll: Roll,
    stray: Stray,
    delay: QueueDelay,
    /// Whether this node keeps up with the origin.
    lag: LagDetector,
    summary: Option<Report>,
}

impl Feedback {
    /// The feedback of a local publisher. Its first beacon goes out at once, so that the smallest
    /// buffer is known early.
    pub(super) fn of_publisher(now: Instant) -> Self {
        let mut feedback = Self::default();
        feedback.children.hurry(now);
        feedback
    }

    /// What the origin last said.
    pub(super) fn latest(&self) -> &LatestBeacon {
        &self.latest
    }

    /// This node's parent in the tree of beacons.
    pub(super) fn parent(&self) -> Option<NodeId> {
        self.parent.node()
    }

    /// For how long no child has answered.
    pub(super) fn silence(&self, now: Instant) -> Duration {
        self.children.silence(now)
    }

    /// Whether the publisher holds back for this node when it has to.
    pub(super) fn is_waited_for(&self) -> bool {
        !self.lag.is_behind() && !self.latest.manner().never_waits
    }

    /// The members that are to relay no rumors.
    pub(super) fn leaves(&self) -> &LeafSet {
        &self.leaves
    }

    /// The floor, the smallest buffer and the longest queue of this node and all below it that keep
    /// up. `None` before the first beacon.
    pub(super) fn summary(&self) -> Option<&Report> {
        self.summary.as_ref()
    }

    /// How long packets queue on their way here.
    pub(super) fn queued(&self, now: Instant) -> Duration {
        self.delay.queued(now)
    }

    /// Whether the next [`Self::run`] may send beacons.
    pub(super) fn is_beacon_due(&self, now: Instant) -> bool {
        self.children.is_due(now)
    }

    /// Does a member's part in the roll call of the origin `key`, and returns what `beacon` is to be
    /// taken as.
    pub(super) fn screen(
        &mut self,
        env: &mut Env,
        from: NodeId,
        key: OriginKey,
        beacon: Beacon,
    ) -> Beacon {
        self.stray.screen(env, &self.parent, (from, key), beacon)
    }

    /// A member has answered the roll call of this node's publisher.
    pub(super) fn handle_roll_answer(
        &mut self,
        node: NodeId,
        answer: RollAnswer,
        members: &Members,
    ) {
        match answer {
            RollAnswer::Stray => self.roll.adopt(node, members),
            RollAnswer::Found => self.roll.retain(members, |stray| stray == node),
        }
    }

    /// Takes a beacon or a digest. `longest` is shared by all of the shard's origins.
    pub(super) fn handle_beacon(
        &mut self,
        now: Instant,
        from: NodeId,
        beacon: Beacon,
        longest: &mut LongestQueue,
    ) {
        self.latest.merge(now, beacon);
        if let Some(route) = beacon.route {
            if self.parent.note_beacon(now, from, route) {
                self.children.cut_anew();
            }
            self.delay.observe(now, from, beacon.origin_age, longest);
            self.children.hurry(now);
        }
    }

    pub(super) fn handle_report(&mut self, from: NodeId, report: Report) {
        self.children.handle_report(from, report);
    }

    /// A request has been answered in `round_trip`, which bounds the queue on the way here.
    pub(super) fn note_round_trip(&mut self, now: Instant, round_trip: Duration) {
        self.delay.bound(now, round_trip);
    }

    /// Sends the beacons, the report and the digest that are due. Returns when to look again.
    pub(super) fn run(&mut self, env: &mut Env, members: &Members, own: &Standing<'_>) -> Instant {
        if own.publisher.is_some() {
            self.latest.replace(env.now, self.describe(env, members, own));
        }
        let mut beacons_at = Instant::NEVER;
        if let Some(beacon) = self.latest.as_of(env.now, own.log, members) {
            beacons_at = self.send_beacons(env, members, own, &beacon);
            let summary = self.summarise(env, members, own, &beacon);
            self.summary = Some(summary);
            if let Some(parent) =
                self.parent.report_due(env.now, &summary, &beacon, own.extent.next.index())
            {
                env.outbox.push_section(parent, &Data::Report(own.log.key(), summary));
                self.plead(env, parent, own.log.key());
            }
        }
        let (recipient, digest_at) = self.digests.poll(env, members, own.log);
        if let Some(member) = recipient {
            let digest = self.describe(env, members, own);
            env.outbox.push_section(member, &Data::Beacon(own.log.key(), digest));
        }
        let has_silent = self.summary.and_then(|it| it.paths).is_some_and(|paths| paths.has_silent);
        let has_holes = has_silent || !members.plan().complete || self.children.may_have_holes();
        if let Some((until, beacon)) = own
            .roll_call_until
            .filter(|_| has_holes)
            .zip(self.latest.as_of(env.now, own.log, members))
        {
            let digest = Data::Beacon(own.log.key(), beacon);
            let call = |env: &mut Env, node| env.outbox.push_section(node, &digest);
            beacons_at = beacons_at.min(self.roll.call(env, members, until, call));
        }
        let is_open_beyond_view = !members.plan().complete && !self.latest.is_closed();
        if let Some(address) = self.latest.address().filter(|_| is_open_beyond_view) {
            let origin = (own.log.key().origin.node, address);
            beacons_at = beacons_at.min(self.stray.seek_origin(env, &self.parent, origin));
        }
        beacons_at.min(digest_at).min(self.stray.run(env, own.log.key()))
    }

    /// Starts to bring the children into the cache.
    pub(super) fn warm(&self) {
        self.children.warm();
    }

    /// Asks `parent` to make this node a leaf, if it has children and wants to relay nothing. They
    /// would ask it for repairs.
    fn plead(&self, env: &mut Env, parent: NodeId, key: OriginKey) {
        let excused_for = env.duty.excused_for(env.now);
        if !excused_for.is_zero() && !self.children.is_empty() {
            env.outbox.plead(env.now, parent, key, Relief { excused_for, share: Share::ALL });
        }
    }

    fn describe(&self, env: &Env, members: &Members, own: &Standing<'_>) -> Beacon {
        let floor = self.summary.as_ref().map_or(0, |summary| summary.floor);
        self.latest.describe(env, members, own, floor)
    }

    fn send_beacons(
        &mut self,
        env: &mut Env,
        members: &Members,
        own: &Standing<'_>,
        beacon: &Beacon,
    ) -> Instant {
        let key = own.log.key();
        let has_left =
            |node| !env.outbox.answers(node) || self.children.has_given_up(env.now, node);
        self.roll.retain(members, has_left);
        for (leaves, needed) in
            [(&mut self.leaves, Coverage::Most), (&mut self.beacon_leaves, Coverage::Whole)]
        {
            leaves.set(beacon.leaves);
            leaves.set_strays(self.roll.strays());
            leaves.set_unfit(self.children.unfit(env.now, needed));
        }
        if own.publisher.is_some() || self.parent.route().is_some() {
            let tree = Tree { env, members, origin: key.origin, leaves: &self.beacon_leaves };
            let floor = self.summary.as_ref().map_or(0, |summary| summary.floor);
            self.children.adopt(&tree, self.parent.route(), floor.min(own.extent.frontier));
        }
        let cadence = match own.publisher {
            None => Cadence::Relay,
            Some(Announcement { is_light: false, .. }) => Cadence::Origin,
            Some(_) => Cadence::LightOrigin {
                active_origins: own.memory.active_origins(env.now),
                deadline: own.log.deadline(),
            },
        };
        self.children.send(env, key, beacon, cadence)
    }

    /// The report on this node and its subtree.
    fn summarise(
        &mut self,
        env: &Env,
        members: &Members,
        own: &Standing<'_>,
        beacon: &Beacon,
    ) -> Report {
        let (now, share) = (env.now, members.step().share());
        // A publisher that has slowed down for this node leaves it with a queue and no gaps, so a
        // queue counts as a backlog too.
        let congested = self.delay.congested_for(now);
        let manner = self.latest.manner();
        // Stripes overtake one another, so there a gap alone is no backlog.
        let has_gaps = own.extent.has_gaps && own.gaps_are_overdue;
        if has_gaps || !congested.is_zero() || own.gauge.is_congested(now) {
            self.lag.note_backlog(now, own.received, share, beacon.declared_rate);
        } else {
            self.lag.note_no_backlog(now);
        }

        let mut report = Report::unhindered((beacon.head, beacon.closed), Report::FLOOR_MAX);
        let me = env.settings.id;
        // In the other shapes a member asks its senders for relief.
        let is_slow = congested >= SLOW_AFTER && manner.shape == Shape::Tree;
        report.slow = (is_slow && !self.leaves.is_named(me)).then_some(me);
        let reach = if members.plan().complete { self.children.reach() } else { Reach::default() };
        let route_tag = self.parent.route().map_or(0, Route::tag);
        let mut paths = Paths { reach, route_tag, ..Paths::default() };
        if own.publisher.is_some() {
            report.floor = report.floor.min(own.subscribers_floor);
        } else if share > Share::NONE && !self.lag.is_behind() {
            // Nobody need wait for this node over rumors that it will not want.
            let origin = own.log.key().origin;
            let wanted = (own.extent.frontier..).find(|&index| share.takes(origin, index));
            report.floor = wanted.unwrap_or(report.floor).min(own.subscribers_floor);
            report.room_bytes = (own.memory.room_bytes() as f64 / share.fraction()) as u32;
            report.queued = self.delay.queued(now);
            paths.congestion = Some(own.gauge.congestion(now));
        }
        report.paths = Some(paths);
        self.children.add_reports(now, &self.leaves, manner, &mut report);
        // An origin that hears from nobody has more likely lost its own link, and waits.
        if own.publisher.is_some() && self.children.are_all_silent(now) {
            report.paths.iter_mut().for_each(|paths| paths.lead = 0);
        }
        report
    }
}

#[cfg(test)]
mod tests;
