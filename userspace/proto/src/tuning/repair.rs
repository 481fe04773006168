//! Constants of repair: when a gap is asked for, of whom, and how much is answered.

use std::ops::Range;
use std::time::Duration;

/// The most gaps of one origin. A bound.
pub(crate) const GAPS_MAX: usize = 4_096;

/// The most gaps of one origin once the shard's tables are full. A bound.
pub(crate) const GAPS_MAX_WHEN_FULL: usize = 16;

/// The least time between two requests for one gap, on top of the round trip. A guess: about one
/// wake-up of a thread.
pub(crate) const TIMEOUT_MIN: Duration = Duration::from_micros(100);

/// What a round trip may take beyond twice the shortest, with no queue that beacons would show. A
/// guess.
pub(crate) const JITTER: Duration = Duration::from_millis(10);

/// The longest that a queue is waited out before a request is repeated, since a clock that drifts
/// can make a queue up. A guess.
pub(crate) const QUEUE_WAIT_MAX: Duration = Duration::from_secs(1);

/// The pause between requests for a gap doubles after this many. A guess.
pub(crate) const REQUESTS_A_DOUBLING: u16 = 3;

/// The pause between requests for a gap stops growing here, so that a short deadline still has many
/// tries at heavy loss. A guess.
pub(crate) const BACKOFF_MAX: Duration = Duration::from_millis(50);

/// The least time for which only the parent is asked for a gap. A guess.
pub(crate) const PATIENCE_MIN: Duration = Duration::from_millis(10);

/// The most that is ever added to [`PATIENCE_MIN`]. Measured: the worst that a starved machine
/// needed.
pub(crate) const PATIENCE_MAX: Duration = Duration::from_millis(400);

/// The patience that was added halves in this time. A guess.
pub(crate) const PATIENCE_HALF_LIFE: Duration = Duration::from_secs(5);

/// The most rumors of one origin that are asked for at a time. A guess.
pub(crate) const REQUESTED_RUMORS_MAX: usize = 256;

/// The most rumors in one range of a request. A guess.
pub(crate) const RANGE_RUMORS_MAX: usize = 32;

/// The most rumors that are asked for again while no later request has been answered. The earlier
/// answers may only be in a queue, which asking for them all again would make worse. A guess.
pub(crate) const REPEATED_RUMORS_MAX: usize = 6;

/// The bytes of ranges in one request. Derived: with its header, a request is a small section.
pub(crate) const REQUEST_RANGES_BYTES: usize = 512;

/// After this many escalated requests, a member of a large stream turns to an origin that is not
/// yet its contact. A guess.
pub(crate) const REQUESTS_BEFORE_MEETING: u16 = 18;

/// The least time between two attempts to make an origin a contact. A guess.
pub(crate) const MEET_PAUSE: Duration = Duration::from_secs(1);

/// After this many escalated requests, a gap whose origin has left the cluster is given up. A
/// guess.
pub(crate) const ORPHAN_REQUESTS_MAX: u16 = 24;

/// The most rumors that one request is answered with. Derived: all that a member asks for at a
/// time.
pub(crate) const ANSWERS_MAX: usize = 256;

/// The most stored rumors that are looked at for one request. A bound.
pub(crate) const ANSWER_LOOKS_MAX: usize = 256 * ANSWERS_MAX;

/// Added to the age that a requester accepts. Derived: the wire rounds that age down to a
/// millisecond, and the request has been on its way since.
pub(crate) const REQUEST_AGE_MARGIN: Duration = Duration::from_millis(2);

/// A rumor that is still asked for after this fraction of its deadline puts the path to the
/// requester in doubt. The routine check comes to a contact only every few seconds, which the
/// deadline may not outlast. A guess.
pub(crate) const PATH_DOUBT_DIVISOR: u32 = 10;

/// A rumor that is still asked for after this fraction of its deadline may be sent in packets of the
/// least size, before the check of the path has ended. A guess.
pub(crate) const SMALL_PACKETS_DIVISOR: u32 = 4;

/// The least time between two doubts about paths, since each wakes the control plane. A guess.
pub(crate) const PATH_DOUBT_PAUSE: Duration = Duration::from_millis(10);

/// An origin that has no gaps keeps room for at most this many. A bound.
pub(crate) const SPARE_GAPS_MAX: usize = 512;

/// The most times that the pause between requests for a gap doubles. A bound.
pub(crate) const DOUBLINGS_MAX: u16 = 8;

/// A request waits out this many halves of the queue that beacons show. A guess.
pub(crate) const QUEUE_WAIT_HALVES: u32 = 3;

/// The mean deviations that an answer may take beyond the mean round trip. From RFC 6298.
pub(crate) const TIMEOUT_DEVIATIONS: u32 = 4;

/// An answer may take this many round trips, where the round trip is only the control plane's or
/// the shortest seen. A guess.
pub(crate) const TIMEOUT_ROUND_TRIPS: u32 = 2;

/// The parent alone is asked for at least this many timeouts, however short patience is. A guess.
pub(crate) const PATIENCE_TIMEOUTS_MIN: u32 = 2;

/// Those timeouts take at most this fraction of the time that a gap has until it expires. A guess.
pub(crate) const PATIENCE_LIFE_DIVISOR: u32 = 10;

/// When a request proves to have been escalated too early, this many times the patience is added to
/// its least value. A guess.
pub(crate) const PATIENCE_GROWTH: u32 = 2;

/// A gap that has been open for this long is urgent. Derived: about what [`REQUESTS_BEFORE_MEETING`]
/// requests take where no queue slows them.
pub(crate) const URGENT_AFTER: Duration = Duration::from_secs(1);

/// A member that was left behind, or has an urgent gap, asks the origin. It sends one in this many
/// requests elsewhere, in case the origin cannot be reached. A guess.
pub(crate) const LEFT_BEHIND_CYCLE: u16 = 4;

/// The least time for which a gap in stripes is left alone. A guess.
pub(crate) const LATENESS_MIN: Duration = Duration::from_micros(50);

/// The lateness that is allowed for when stripes begin in a stream that has outgrown the view, where
/// they differ by several hops. A guess.
pub(crate) const LATENESS_FIRST: Duration = Duration::from_millis(25);

/// The same within the view, for each subgroup after the first, which adds hops. A guess.
pub(crate) const LATENESS_A_SUBGROUP: Duration = Duration::from_millis(1);

/// The most lateness of a stripe that is waited for. A later one is asked of others. A guess.
pub(crate) const LATENESS_MAX: Duration = Duration::from_millis(250);

/// A gap in stripes is left alone for this fraction longer than the latest stripe has been late. A
/// guess.
pub(crate) const LATENESS_MARGIN_DIVISOR: u32 = 4;

/// A stripe may be late by this many times the queue of the last hop, since the hops before it are
/// likely to have queues too. A guess.
pub(crate) const LATENESS_QUEUES: u32 = 4;

/// The lateness that is allowed for halves in this time. A guess.
pub(crate) const LATENESS_HALF_LIFE: Duration = Duration::from_millis(500);

/// Requests that prove too early within this time count as one. A guess.
pub(crate) const LATENESS_PAUSE: Duration = Duration::from_millis(2);

/// How long a node keeps a request for a rumor that it lacks itself. A guess.
pub(crate) const REQUEST_KEPT: Duration = Duration::from_millis(500);

/// The most such ranges for one origin. A bound.
pub(crate) const REQUESTS_KEPT_MAX: usize = 128;

/// The packets that a member asks for at a time to begin with. Congestion halves them.
/// A guess: the answers to three children fit a short queue.
pub(crate) const REQUESTED_PACKETS_FIRST: usize = 12;

/// The fewest packets that a congested member asks for at a time. A guess.
pub(crate) const REQUESTED_PACKETS_MIN: usize = 4;

/// The least time between two halvings of that number. A guess.
pub(crate) const REQUESTED_CUT_PAUSE: Duration = Duration::from_millis(25);

/// An answer that is delayed by less than the start of this range adds one to that number, and one
/// that is delayed beyond its end takes one away. A guess.
pub(crate) const ANSWER_DELAY: Range<Duration> =
    Duration::from_millis(5)..Duration::from_millis(15);

/// The longest recent payload, by which those packets are counted, loses this fraction with each
/// rumor. A guess.
pub(crate) const PAYLOAD_FADE_DIVISOR: usize = 16;
