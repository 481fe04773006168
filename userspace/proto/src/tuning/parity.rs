//! Constants of parity: what a weight buys, and how much is worth buying.

use std::time::Duration;

/// What a parity section has over the header of a rumor. A run that has parity makes its rumors
/// this much smaller, so that a symbol fits a packet. Derived.
pub(crate) const PARITY_ROOM_BYTES: usize = 32;

/// A weight that buys fewer symbols for each rumor than this buys none. A guess.
pub(crate) const PARITY_MIN: f64 = 0.01;

/// The most symbols for each rumor, whatever weight is in force. A bound.
pub(crate) const PARITY_MAX: f64 = 2.0;

/// A symbol covers the rumors of the last round trip, or of this time if that is longer. A guess.
pub(crate) const COVERED_TIME_MIN: Duration = Duration::from_millis(10);

/// When a stream pauses for this fraction of the round trip, its last rumors get a symbol without
/// waiting for more. A guess.
pub(crate) const TAIL_DIVISOR: u32 = 8;

/// The shortest such pause. Derived: longer than the linger.
pub(crate) const TAIL_MIN: Duration = Duration::from_millis(2);

/// The most symbols of one origin that wait for others to mend a loss. A bound.
pub(crate) const EQUATIONS_MAX: usize = 16;

/// The most missing rumors that are solved for together. A bound.
pub(crate) const UNKNOWNS_MAX: usize = 48;

/// At a loss of `p`, a subgroup starts with this factor times `p` plus its root, in symbols for each
/// rumor. Measured: at 2% that leaves about one rumor in 10,000 to a request.
pub(crate) const PARITY_FACTOR: f64 = 1.5;

/// The fraction of rumors that may still need a request. Derived: each such request holds up a round
/// trip's worth of messages, which should be well under one in a hundred.
pub(crate) const RESIDUAL_AIM: f64 = 0.0002;

/// Less loss than this gets no parity. Derived: it meets the aim by itself.
pub(crate) const LOSS_MIN: f64 = 2.0 * RESIDUAL_AIM;

/// The factor on parity after a poll that misses the aim. A guess.
pub(crate) const GAIN_UP: f64 = 1.3;

/// The factor on parity after a poll that meets the aim. A guess.
pub(crate) const GAIN_DOWN: f64 = 0.97;

/// The most that those factors may come to. A guess.
pub(crate) const GAIN_MAX: f64 = 4.0;

/// What is left of a poll's counts at the next poll. A guess.
pub(crate) const POLL_MEMORY: f64 = 0.4;
