//! Constants of feedback: beacons, reports, the measure of queues, and who is too slow to wait for.

use std::time::Duration;

/// The time between two beacons of a busy origin, which bounds how long a lost last message stays
/// unnoticed. A guess.
pub(crate) const BEACON_PERIOD: Duration = Duration::from_millis(25);

/// A beacon trails the rumor before it by at least this, so as not to overtake that rumor by
/// another path. A guess.
pub(crate) const BEACON_TAIL: Duration = Duration::from_millis(2);

/// With thousands of light origins, a beacon and a report for each message would cost more than the
/// messages. So their beacons are put off by one period for each this many origins. Derived: that
/// comes to about 2,500 beacons a second.
pub(crate) const ORIGINS_A_BEACON_PERIOD: usize = 64;

/// A beacon is put off by at most this fraction of the deadline, which leaves the rest for repair.
/// A guess.
pub(crate) const BEACON_PUT_OFF_DIVISOR: u32 = 5;

/// The time between two digests to random members, in a stream that has outgrown the view. A guess.
pub(crate) const DIGEST_PERIOD: Duration = Duration::from_millis(400);

/// The time between two digests in a stream whose origin is out of reach, where digests are all
/// that is left. A guess.
pub(crate) const ORPHAN_DIGEST_PERIOD: Duration = Duration::from_millis(100);

/// The time between two reports that tell of a silent child. A guess.
pub(crate) const SILENCE_ALARM_PAUSE: Duration = Duration::from_millis(250);

/// The time between two steps of an origin's roll call. A guess.
pub(crate) const ROLL_CALL_PERIOD: Duration = Duration::from_millis(100);

/// The steps in which a roll call comes to every contact. A guess: a stray is found within a tenth of
/// the default deadline, at about two digests a second for each contact.
pub(crate) const ROLL_CALL_STEPS: usize = 5;

/// The roll call goes on for this long after the last rumor has expired. A guess: several rounds.
pub(crate) const ROLL_CALL_TAIL: Duration = Duration::from_secs(2);

/// A member that is behind a digest, and has had no beacon for this long, is a stray. A guess: longer
/// than a dead parent takes to be bypassed.
pub(crate) const STRAY_AFTER: Duration = Duration::from_millis(400);

/// A member waits this long for a beacon before it answers a digest, which comes by a shorter way. A
/// guess.
pub(crate) const STRAY_DOUBT: Duration = Duration::from_millis(100);

/// For this long after its last beacon, a member beyond the view watches whether its parent becomes a
/// suspect. A guess: routine probes come to most contacts in that time.
pub(crate) const PARENT_WATCH: Duration = Duration::from_secs(10);

/// The most strays of one origin. A bound: as many contacts as a node lets in by default.
pub(crate) const STRAYS_MAX: usize = 192;

/// A child that has not reported for this long, plus two round trips, relays nothing and no longer
/// holds the send window. Its rumors are still kept for it. Derived: at 30% loss each way, six
/// beacons in a row go unanswered about once in sixty times.
pub(crate) const CHILD_SILENCE_BYPASSED: Duration = Duration::from_millis(140);

/// A child that has not reported for this long is probed. It is also the time between beacons to a
/// child that nobody waits for. A guess.
pub(crate) const CHILD_SILENCE_PROBED: Duration = Duration::from_millis(250);

/// Nobody waits for a child that has not reported for this long. A guess: a link that flaps is back
/// by then.
pub(crate) const CHILD_SILENCE_WAITED: Duration = Duration::from_millis(1_500);

/// A child that has not reported for this long gets no more beacons until there is a new rumor. A
/// guess.
pub(crate) const CHILD_SILENCE_MAX: Duration = Duration::from_secs(20);

/// A shorter delay is no queue, but rounding, jitter and scheduling. A guess.
pub(crate) const QUEUE_NOISE: Duration = Duration::from_millis(10);

/// A queue of this length is congestion. A guess.
pub(crate) const QUEUE_CONGESTED: Duration = Duration::from_millis(25);

/// Congestion is over once there has been no sign of it for this long. A guess.
pub(crate) const CONGESTION_CALM: Duration = Duration::from_millis(300);

/// How long a measured queue is believed. A full queue may drop several beacons in a row. A guess.
pub(crate) const QUEUE_MEMORY: Duration = Duration::from_millis(500);

/// How long the longest queue of any origin stands against shorter measurements. A guess.
pub(crate) const LONGEST_QUEUE_MEMORY: Duration = Duration::from_millis(100);

/// Two clocks are taken to drift apart by at most this fraction of the time that passes. A guess:
/// 200 parts in a million.
pub(crate) const CLOCK_DRIFT_DIVISOR: f64 = 5_000.0;

/// A member that has been congested for this long asks not to relay. A guess.
pub(crate) const SLOW_AFTER: Duration = Duration::from_millis(100);

/// The least rate at which a member or a subscriber holds a publisher back, unless the stream
/// declares a rate. A guess: about a megabit a second, which any link or program in working order
/// beats.
pub(crate) const MINIMUM_BYTES_PER_SECOND: usize = 128 << 10;

/// The fraction of a declared rate that counts as keeping up. Without a margin, a member that just
/// keeps up would be left behind by chance. A guess.
pub(crate) const DECLARED_RATE_MARGIN: f64 = 0.8;

/// How long a backlog is watched before it is judged. A shorter time would catch a subscriber that
/// only waited for its disk. A guess.
pub(crate) const LAG_PERIOD: Duration = Duration::from_secs(1);

/// How long a member that was left behind must be without a backlog before it is waited for again.
/// A guess.
pub(crate) const LAG_PROBATION: Duration = Duration::from_secs(5);

/// The least time between two reports to the control plane that a member has other weights for one
/// stream. A guess.
pub(crate) const WEIGHTS_HINT_PAUSE: Duration = Duration::from_millis(200);

/// The longest queue that a beacon can show. A bound.
pub(crate) const QUEUE_MAX: Duration = Duration::from_secs(60);

/// A queue that seems longer than this many round trips of a request is the drift of a clock. A
/// guess.
pub(crate) const QUEUE_ROUND_TRIPS_MAX: u32 = 4;
