//! Constants of the control plane in the papers' modes. The default path uses none of them.
//!
//! AGG is Hopkinson et al., "Adaptive Gravitational Gossip", and GO is Vigfusson et al., "GO:
//! Platform Support for Gossip Applications".

/// The ticks between two swaps in a stream's view when no tree rests on that view. A guess.
pub(crate) const UNROUTED_SWAP_TICKS: u64 = 2;

// AGG's model and polls.

/// Polls are this many lifetimes of a rumor apart, so that rumors which began under the new weights
/// have run their course. A guess.
pub(crate) const POLL_LIFETIMES: u32 = 2;

/// The factor by which a weight of random push may differ from the model's, either way. It makes up
/// for 90% loss. A guess.
pub(crate) const RANDOM_RANGE: f64 = 10.0;

/// The relative error at which the search for the model's exposure stops. A guess.
pub(crate) const EXPOSURE_TOLERANCE: f64 = 1e-6;

// AGG's heuristics.

/// The mini-trials of a base correction. From AGG.
pub(crate) const TRIALS: u32 = 500;

/// Above this many expected infections in a round, a mini-trial takes the mean for the count.
/// A guess.
pub(crate) const COUNTED_INFECTIONS_MAX: f64 = 32.0;

/// The secant method leaves a weight alone while its error is within this. From AGG.
pub(crate) const DEAD_BAND: f64 = 0.02;

/// The most that the secant method multiplies or divides a weight by in one poll, which guards
/// against a flat secant. A guess.
pub(crate) const SECANT_FACTOR_MAX: f64 = 2.0;

/// The gain of the proportional controller. From AGG.
pub(crate) const PROPORTIONAL_GAIN: f64 = 0.75;

/// The proportional gain of the PI controller, for which AGG gives no gains. Measured: it did about
/// the best on that paper's three experiments.
pub(crate) const PI_PROPORTIONAL_GAIN: f64 = 0.75;

/// The integral gain of the PI controller. Measured, together with [`PI_PROPORTIONAL_GAIN`].
pub(crate) const PI_INTEGRAL_GAIN: f64 = 0.15;

/// The part of the PI controller's integral that a poll keeps. The leak guards against windup.
/// A guess.
pub(crate) const INTEGRAL_RETAINED: f64 = 0.5;

// GO's overlap graph and utility.

/// The most streams in the overlap graph that this node is not in. A bound.
pub(crate) const FOREIGN_STREAMS_MAX: usize = 4_096;

/// The most streams that the graph's paths lead through. Streams with the same members count once.
/// A bound.
pub(crate) const TRANSITS_MAX: usize = 32;

/// The least utility of a rumor at age zero. Without this tail, a rumor of a stream of two would be
/// worthless after one round, sent or not. A guess.
pub(crate) const UTILITY_TAIL: f64 = 0.1;

/// What each round leaves of [`UTILITY_TAIL`]. A guess.
pub(crate) const UTILITY_TAIL_DECAY: f64 = 0.8;

/// The rounds for which an epidemic is followed. By then even the largest stream is reached, and
/// the tail is spent. A bound.
pub(crate) const EPIDEMIC_ROUNDS_MAX: usize = 40;

/// A mean hitting time is summed until the chance of no hit yet is below this. A guess.
pub(crate) const UNHIT_CHANCE_MIN: f64 = 1e-3;
