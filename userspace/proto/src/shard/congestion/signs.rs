//! What an origin's rate is adapted to.

use std::time::Duration;

use crate::tuning::congestion::METER_PERIOD;
use crate::wire::data::Congestion;

/// What an origin knows of the network at one moment.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Signs {
    pub(crate) congestion: Congestion,
    /// The round trip to a member, without queues.
    pub(crate) round_trip: Duration,
    /// How long the oldest rumor that is not confirmed has been on its way.
    pub(crate) in_flight: Duration,
    /// The stream has outgrown the view, so reports pass many hops.
    pub(crate) is_deep: bool,
    /// The send window has lately held the publisher back, so a higher rate would go unused.
    pub(crate) is_window_full: bool,
    /// The publisher never waits, so nothing else holds it back.
    pub(crate) never_waits: bool,
    /// For how long no child has answered.
    pub(crate) silence: Duration,
    /// The index of the next rumor to be sent.
    pub(crate) head: u64,
}

impl Signs {
    /// How long growth should wait for the word of all members. The floor of a publisher that never
    /// waits may trail far behind, for one member's own reasons.
    pub(super) fn confirmation_time(&self) -> Duration {
        if self.is_deep && !self.never_waits { self.in_flight } else { Duration::ZERO }
    }

    /// How long a change of rate takes to show in the members' reports.
    pub(super) fn feedback_time(&self) -> Duration {
        self.round_trip + self.congestion.queue * 2 + METER_PERIOD * 2
    }
}
