//! The members that get an origin's beacons from this node, and the reports that they send back.

use std::time::Duration;

use super::coverage::{Coverage, reach};
use crate::shard::cache::fetch;
use crate::shard::env::Env;
use crate::shard::spread::{LeafSet, Tree, TreeVersion};
use crate::tuning::feedback::{
    BEACON_PERIOD, BEACON_PUT_OFF_DIVISOR, BEACON_TAIL, CHILD_SILENCE_BYPASSED, CHILD_SILENCE_MAX,
    CHILD_SILENCE_PROBED, CHILD_SILENCE_WAITED, ORIGINS_A_BEACON_PERIOD,
};
use crate::types::{Instant, NodeId, Shape};
use crate::update::Event;
use crate::wire::data::{Beacon, Congestion, Data, Manner, OriginKey, Reach, Report, Route};

/// Beacons keep to one tree, whatever the run, so that a child's report stays valid.
const BEACON_TREE_SALT: u64 = 0;

/// This node's children in one origin's tree of beacons.
#[derive(Debug, Default)]
pub(super) struct Children {
    children: Vec<Child>,
    /// What the children were cut from; `None` if they have yet to be.
    cut_from: Option<TreeVersion>,
    /// When the children that lack the latest beacon get it.
    send_at: Option<Instant>,
    /// The members that this node reaches, as of `cut_from`.
    reach: Reach,
}

#[derive(Debug, Clone, Copy)]
struct Child {
    node: NodeId,
    route: Route,
    /// The floor of its last report. Before the first, the floor that stood when it became a child.
    floor: u64,
    report: Option<Report>,
    unanswered: Option<Unanswered>,
    /// The silence after which it is bypassed.
    silence_max: Duration,
    /// By its last report.
    coverage: Coverage,
    /// That report is older than the latest member.
    is_in_doubt: bool,
}

/// The beacons that a child has been sent since its last report.
#[derive(Debug, Clone, Copy)]
struct Unanswered {
    first_at: Instant,
    last_at: Instant,
}

/// How often a node sends beacons of its own accord.
#[derive(Debug, Clone, Copy)]
pub(super) enum Cadence {
    /// Every period.
    Origin,
    /// The first beacon is put off, the longer the more origins are active, so that a beacon and
    /// its report cover several messages.
    LightOrigin { active_origins: usize, deadline: Duration },
    /// A relay passes on its parent's beacons at once, and repeats one only when those stop.
    Relay,
}

impl Child {
    fn silence(&self, now: Instant) -> Duration {
        self.unanswered.map_or(Duration::ZERO, |unanswered| now - unanswered.first_at)
    }

    fn is_silent(&self, now: Instant) -> bool {
        self.silence(now) >= self.silence_max
    }

    /// Whether the child has yet to confirm `beacon` and all the rumors that it tells of.
    fn is_owed(&self, now: Instant, beacon: &Beacon) -> bool {
        let done = |it: Report| it.heard >= (beacon.head, beacon.closed) && it.floor >= beacon.head;
        let worth_it = self.silence(now) < CHILD_SILENCE_MAX || !beacon.remaining.is_zero();
        (self.is_in_doubt || !self.report.is_some_and(done)) && worth_it
    }

    fn send(&mut self, env: &mut Env, key: OriginKey, beacon: &Beacon) {
        let now = env.now;
        let unanswered = self.unanswered.get_or_insert(Unanswered { first_at: now, last_at: now });
        let silence = now - unanswered.first_at;
        if silence >= CHILD_SILENCE_WAITED && now - unanswered.last_at < CHILD_SILENCE_PROBED {
            return;
        }
        if silence >= CHILD_SILENCE_PROBED {
            env.events.hint(Event::Silent(self.node));
        }
        unanswered.last_at = now;
        let beacon = Beacon { route: Some(self.route), ..*beacon };
        env.outbox.push_section(self.node, &Data::Beacon(key, beacon));
    }
}

impl Children {
    /// Has the next beacon go out without waiting for the period.
    pub(super) fn hurry(&mut self, now: Instant) {
        self.send_at = Some(now);
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.send_at.is_some_and(|at| at <= now)
    }

    /// Notes that this node answers for other members than before.
    pub(super) fn cut_anew(&mut self) {
        self.cut_from = None;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.children.is_empty()
    }

    /// The members that this node reaches, for its own report.
    pub(super) fn reach(&self) -> Reach {
        self.reach
    }

    /// For how long no child has answered.
    pub(super) fn silence(&self, now: Instant) -> Duration {
        self.children.iter().map(|child| child.silence(now)).min().unwrap_or_default()
    }

    /// Whether the tree below this node may miss a member, with nobody the wiser.
    pub(super) fn may_have_holes(&self) -> bool {
        self.children.iter().any(|child| child.coverage == Coverage::Unknown)
    }

    /// Whether `node` is a child that nobody waits for any longer.
    pub(super) fn has_given_up(&self, now: Instant, node: NodeId) -> bool {
        self.children.iter().any(|it| it.node == node && it.silence(now) >= CHILD_SILENCE_WAITED)
    }

    /// The children that are silent, or reach less than `needed`.
    pub(super) fn unfit(
        &self,
        now: Instant,
        needed: Coverage,
    ) -> impl Iterator<Item = NodeId> + Clone {
        let is_unfit = move |it: &&Child| it.coverage < needed || it.is_silent(now);
        self.children.iter().filter(is_unfit).map(|child| child.node)
    }

    /// Takes this node's branches of `tree` for its children, if the tree has changed. A child that
    /// keeps its route keeps its report, and a new one starts from `floor`.
    pub(super) fn adopt(&mut self, tree: &Tree<'_>, route: Option<Route>, floor: u64) {
        if self.cut_from.replace(tree.version()) == Some(tree.version()) {
            return;
        }
        // A member that has come into reach may be beyond a child's, which only a new report shows.
        let before = std::mem::replace(&mut self.reach, reach(tree));
        let is_in_doubt = tree.members.plan().complete
            && self.reach != before
            && self.reach.count >= before.count;
        let old = self.children.len();
        tree.branches(BEACON_TREE_SALT, route, |branch| {
            let (node, route) = (branch.node, branch.route);
            let silence_max =
                CHILD_SILENCE_BYPASSED + tree.env.outbox.shortest_round_trip(node) * 2;
            let (report, unanswered, coverage) = (None, None, Coverage::Whole);
            let new = Child {
                node,
                route,
                floor,
                report,
                unanswered,
                silence_max,
                coverage,
                is_in_doubt: false,
            };
            self.children.push(match self.children[..old].iter().find(|it| it.node == node) {
                Some(&kept) if kept.route == route => {
                    Child { is_in_doubt: kept.is_in_doubt || is_in_doubt, ..kept }
                }
                Some(kept) => Child { unanswered: kept.unanswered, coverage: kept.coverage, ..new },
                None => new,
            });
        });
        self.children.drain(..old);
    }

    pub(super) fn handle_report(&mut self, from: NodeId, report: Report) {
        if let Some(child) = self.children.iter_mut().find(|child| child.node == from) {
            child.unanswered = None;
            // A report on an earlier route says nothing of the members that the child has gained.
            if report.paths.is_some_and(|paths| paths.route_tag != child.route.tag()) {
                return;
            }
            (child.floor, child.report) = (report.floor, Some(report));
            child.is_in_doubt = false;
            child.coverage = Coverage::of(report.paths.unwrap_or_default().reach, self.reach);
        }
    }

    /// Sends `beacon` to the children that are owed it, if it is time. Returns when to look again.
    pub(super) fn send(
        &mut self,
        env: &mut Env,
        key: OriginKey,
        beacon: &Beacon,
        cadence: Cadence,
    ) -> Instant {
        let now = env.now;
        let mut owed = self.children.iter_mut().filter(|it| it.is_owed(now, beacon)).peekable();
        if owed.peek().is_none() {
            self.send_at = None;
            return Instant::NEVER;
        }
        // Times on a grid let the beacons of many streams share packets.
        let after = |wait| (now + BEACON_TAIL + wait).aligned(BEACON_PERIOD);
        let next = after(if let Cadence::Relay = cadence { BEACON_PERIOD } else { Duration::ZERO });
        let mut send_at = match cadence {
            Cadence::LightOrigin { active_origins, deadline } => {
                self.send_at.unwrap_or_else(|| {
                    let put_off = BEACON_PERIOD * (active_origins / ORIGINS_A_BEACON_PERIOD) as u32;
                    after(put_off.min(deadline / BEACON_PUT_OFF_DIVISOR))
                })
            }
            Cadence::Origin | Cadence::Relay => self.send_at.map_or(next, |at| at.min(next)),
        };
        if send_at <= now {
            owed.for_each(|child| child.send(env, key, beacon));
            send_at = next;
        }
        *self.send_at.insert(send_at)
    }

    /// Folds the reports of the children that are still waited for into `summary`. A member that is
    /// among the `leaves` already is not named again.
    ///
    /// A publisher that waits heeds its worst path. One that never waits heeds only the congestion
    /// that all paths share.
    pub(super) fn add_reports(
        &self,
        now: Instant,
        leaves: &LeafSet,
        manner: Manner,
        summary: &mut Report,
    ) {
        let (mut paths, mut prompt_floor) = (summary.paths.unwrap_or_default(), summary.floor);
        let mut name = |node: Option<NodeId>| {
            summary.slow = summary.slow.or(node.filter(|&node| !leaves.is_named(node)));
        };
        let merge = if manner.never_waits { Congestion::mildest } else { Congestion::worst };
        for child in self.children.iter().filter(|it| it.silence(now) < CHILD_SILENCE_WAITED) {
            summary.floor = summary.floor.min(child.floor);
            if child.is_silent(now) {
                name(Some(child.node).filter(|_| manner.shape == Shape::Stripes));
                continue;
            }
            prompt_floor =
                prompt_floor.min(child.report.map_or(child.floor, |it| it.prompt_floor()));
            if let Some(report) = &child.report {
                summary.room_bytes = summary.room_bytes.min(report.room_bytes);
                summary.queued = summary.queued.max(report.queued);
                name(report.slow);
                paths.lacks_stripes |= report.lacks_stripes();
                paths.congestion =
                    paths.congestion.into_iter().chain(report.congestion()).reduce(merge);
            }
        }
        let has_silent = |it: &Child| {
            it.is_silent(now) || it.report.and_then(|it| it.paths).is_some_and(|it| it.has_silent)
        };
        paths.has_silent = self.children.iter().any(has_silent);
        paths.lead = prompt_floor.saturating_sub(summary.floor);
        summary.paths = Some(paths);
    }

    /// Whether there are children, and all have fallen silent.
    pub(super) fn are_all_silent(&self, now: Instant) -> bool {
        !self.children.is_empty() && self.children.iter().all(|child| child.is_silent(now))
    }

    pub(super) fn warm(&self) {
        self.children.iter().for_each(fetch);
    }
}
