//! Constants of the weights: polls, the model and the default controller.

use std::time::Duration;

// Polls.

/// The time from one poll of a stream to the next. It can be long, because requests make up for a
/// weight that is too low. A guess.
pub(crate) const POLL_PERIOD: Duration = Duration::from_secs(2);

/// The time from the first poll to the second. Feedback is the difference of two polls, so a new
/// stream has no parity until then. A guess.
pub(crate) const FIRST_POLL_PERIOD: Duration = Duration::from_millis(250);

/// A stream with fewer messages a second is not polled, because repair covers it. A guess.
pub(crate) const POLLED_MESSAGES_A_SECOND_MIN: u64 = 16;

/// The most members of one subgroup that a poll asks. Derived: a few more than the subgroups have
/// in Hopkinson et al., "Adaptive Gravitational Gossip".
pub(crate) const POLL_SAMPLE: usize = 24;

/// How often a poll asks a member that does not answer. A guess.
pub(crate) const POLL_TRIES: u8 = 4;

/// The least time between two tries of a poll. A guess.
pub(crate) const POLL_RETRY: Duration = Duration::from_millis(60);

/// A poll waits this many halves of the longest round trip, if that is more than [`POLL_RETRY`].
/// A guess.
pub(crate) const POLL_ROUND_TRIP_HALVES: u32 = 3;

/// The most streams that one node polls at a time. A bound.
pub(crate) const POLLED_STREAMS_MAX: usize = 256;

/// The most that a member's count may grow between two polls. No honest count comes near it, and no
/// sum over a sample can overflow. A bound.
pub(crate) const COUNT_GROWTH_MAX: u64 = 1 << 48;

// The spread of weights.

/// A smaller change, as a fraction of the weight, is not worth spreading. A guess.
pub(crate) const CHANGE_MIN: f64 = 0.001;

/// The members to whom a node passes new weights on, where the leader cannot know them all. A
/// guess.
pub(crate) const WEIGHTS_FANOUT: usize = 3;

/// The least time between two offers of one stream's weights. A guess.
pub(crate) const OFFER_PAUSE: Duration = Duration::from_millis(20);

// The model.

/// The fraction of a stream that push may fail to bring a full subscriber. It is the delta of
/// Hopkinson et al., "Adaptive Gravitational Gossip".
pub(crate) const MISS: f64 = 0.01;

/// How far a reach is kept from 0 and from 1, where the model cannot be inverted. A guess.
pub(crate) const REACH_MARGIN: f64 = 1e-6;

/// The most copies of a wanted rumor that a member is pushed along trees. Beyond that, repair is
/// much the cheaper way. A guess.
pub(crate) const TREE_COPIES_MAX: f64 = 3.0;

// The default controller. Its constants did best on the three experiments of "Adaptive
// Gravitational Gossip", and none of them is delicate.

/// The variance of an efficiency that nothing is known of: within a factor of 1.4 or so. Measured.
pub(crate) const UNKNOWN_VARIANCE: f64 = 0.1;

/// The variance that an efficiency gains between two polls on a steady network. Measured.
pub(crate) const DRIFT_VARIANCE: f64 = 1e-5;

/// The least such gain as a part of a poll's own variance, so that some twenty small polls outweigh
/// all before them. Measured.
pub(crate) const DRIFT_PART: f64 = 0.002;

/// The part of a zone's move, squared, by which its subgroups may have moved apart. Measured.
pub(crate) const SCATTER: f64 = 0.1;

/// Polls are saved up until they hold, or should hold, this many messages pushed and as many not
/// pushed. Measured.
pub(crate) const OUTCOMES_MIN: f64 = 10.0;

/// The least variance of a poll, however many messages it counts. Measured.
pub(crate) const POLL_VARIANCE_MIN: f64 = 2e-4;

/// Messages share rumors and packets, so about this many tell as much as one independent message
/// would. Measured.
pub(crate) const CLUSTERING: f64 = 6.0;

/// The part of a poll's messages that spread under the weights before those in force. Measured.
pub(crate) const OVERLAP: f64 = 0.25;

/// A zone's residual of this many variances is as likely to be chance as change. Measured.
pub(crate) const EVIDENCE_HALF: f64 = 5.0;

/// A subgroup's residual of this many variances is a change of its own. Measured.
pub(crate) const SURPRISE: f64 = 9.0;

/// The part of a zone's trend that lasts to the next poll. Measured.
pub(crate) const TREND_KEPT: f64 = 0.6;

/// The part of a zone's move that joins its trend. Measured.
pub(crate) const TREND_GAIN: f64 = 0.7;

/// A zone's residual above this is a sudden jump, which will not go on as a trend. Measured.
pub(crate) const JUMP_MIN: f64 = 0.15;
