//! The node that sends this one an origin's beacons, and when it is owed a report.

use crate::types::NodeId;
use crate::wire::data::{Beacon, Report, Route};

/// This node's link towards the origin in the tree of beacons.
#[derive(Debug, Default)]
pub(super) struct Parent {
    /// The parent, and the members that it has this node answer for. `None` until a beacon has
    /// come.
    link: Option<(NodeId, Route)>,
    /// The parent's beacons since the last report.
    unanswered: u8,
    reported_floor: u64,
}

impl Parent {
    /// The members that this node answers for.
    pub(super) fn route(&self) -> Option<Route> {
        self.link.map(|(_, route)| route)
    }

    /// Notes a beacon that came down the tree. True if the parent or the route is another than
    /// before.
    pub(super) fn note_beacon(&mut self, from: NodeId, route: Route) -> bool {
        self.unanswered = self.unanswered.saturating_add(1);
        self.link.replace((from, route)) != Some((from, route))
    }

    /// The parent, if `summary` should be reported to it now, which is then taken to be done.
    /// `known_head` is the index of the first rumor that this node does not know to exist.
    pub(super) fn report_due(
        &mut self,
        summary: &Report,
        beacon: &Beacon,
        known_head: u64,
    ) -> Option<NodeId> {
        let (parent, _) = self.link?;
        let floor = summary.floor.min(known_head);
        // A report waits for the subtree to catch up, but not past the parent's next beacon, or
        // this node would seem silent.
        let answers = self.unanswered > u8::from(summary.floor < beacon.head);
        let reaches_head = self.reported_floor < beacon.head && summary.floor >= beacon.head;
        let has_risen = floor.saturating_sub(self.reported_floor) >= beacon.stride.max(1).into();
        (answers || reaches_head || has_risen).then(|| {
            (self.unanswered, self.reported_floor) = (0, floor);
            parent
        })
    }
}
