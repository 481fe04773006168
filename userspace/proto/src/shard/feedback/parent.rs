//! The node that sends this one an origin's beacons, and when it is owed a report.

use crate::tuning::congestion::{ALARM_GROWTH_DIVISOR, ALARM_PAUSE, QUEUE_MARK_MIN};
use crate::tuning::feedback::{SILENCE_ALARM_PAUSE, STRAY_AFTER};
use crate::types::{Instant, NodeId};
use crate::wire::data::{Beacon, Congestion, Report, Route};

/// This node's link towards the origin in the tree of beacons.
#[derive(Debug, Default)]
pub(super) struct Parent {
    /// The parent, and the members that it has this node answer for. `None` until a beacon has
    /// come.
    link: Option<(NodeId, Route)>,
    /// The parent's beacons since the last report.
    unanswered: u8,
    heard_at: Instant,
    /// The floor of the last report, without and with the members that have fallen silent.
    reported_floor: u64,
    reported_whole: u64,
    /// The congestion that was last reported, and when a report last went out early for some.
    reported_congestion: Congestion,
    alarmed_at: Instant,
}

impl Parent {
    pub(super) fn node(&self) -> Option<NodeId> {
        self.link.map(|(node, _)| node)
    }

    /// The members that this node answers for.
    pub(super) fn route(&self) -> Option<Route> {
        self.link.map(|(_, route)| route)
    }

    /// When the parent last sent a beacon.
    pub(super) fn heard_at(&self) -> Instant {
        self.heard_at
    }

    /// Whether a parent has sent a beacon lately.
    pub(super) fn is_alive(&self, now: Instant) -> bool {
        self.link.is_some() && now - self.heard_at < STRAY_AFTER
    }

    /// Notes a beacon that came down the tree. True if the parent or the route is another than
    /// before.
    pub(super) fn note_beacon(&mut self, now: Instant, from: NodeId, route: Route) -> bool {
        self.heard_at = now;
        self.unanswered = self.unanswered.saturating_add(1);
        self.link.replace((from, route)) != Some((from, route))
    }

    /// The parent, if `summary` should be reported to it now, which is then taken to be done.
    /// `known_head` is the index of the first rumor that this node does not know to exist.
    pub(super) fn report_due(
        &mut self,
        now: Instant,
        summary: &Report,
        beacon: &Beacon,
        known_head: u64,
    ) -> Option<NodeId> {
        let (parent, _) = self.link?;
        let floor = summary.prompt_floor().min(known_head);
        // A report waits for the subtree to catch up, but not past the parent's next beacon, or
        // this node would seem silent.
        let answers = self.unanswered > u8::from(summary.floor < beacon.head);
        let reaches_head = self.reported_whole < beacon.head && summary.floor >= beacon.head;
        let has_risen = floor.saturating_sub(self.reported_floor) >= beacon.stride.max(1).into();
        let (congestion, before) =
            (summary.congestion().unwrap_or_default(), self.reported_congestion);
        let is_worse = congestion.overflow_index > before.overflow_index
            || congestion.queue
                >= (before.queue + before.queue / ALARM_GROWTH_DIVISOR).max(QUEUE_MARK_MIN);
        // Nothing else may be left to report, and then no beacon comes to ask.
        let has_silent = summary.paths.is_some_and(|paths| paths.has_silent);
        let alarms = (is_worse && now - self.alarmed_at >= ALARM_PAUSE)
            || (has_silent && now - self.alarmed_at >= SILENCE_ALARM_PAUSE);
        (answers || reaches_head || has_risen || alarms).then(|| {
            (self.unanswered, self.reported_floor) = (0, floor);
            (self.reported_whole, self.reported_congestion) =
                (summary.floor.min(known_head), congestion);
            if alarms {
                self.alarmed_at = now;
            }
            parent
        })
    }
}
