//! Every timer that holds a message back so that it can share work with others.
//!
//! | Wait | Where | What it saves |
//! |---|---|---|
//! | [`NAP`] | A worker, before it reads a busy client's ring | The client's system call to wake the worker |
//! | [`LINGER`] | The origin, before it finishes a rumor | A packet for each message |
//! | Gathering, half of the linger | The origin, for copies to shares below 100% | A wake-up for each packet at those members |
//! | [`NAP`], or [`FLOOD_NAP`] | A worker, before it reads a busy network | A wake-up for each packet |
//!
//! A lone message waits for none of them. [`PUBLISHER_WAIT_MAX`] and [`HOP_WAIT_MAX`] are the sums
//! that other timers have to allow for.

use std::time::Duration;

/// How long after the last rumor an open one is finished, if it does not fill first. A guess at the
/// most latency that telemetry would trade for full packets.
pub const LINGER: Duration = Duration::from_millis(1);

/// The linger of a thin stream under loss, where it is the next rumor that shows a member its gap.
/// A guess.
pub(crate) const LINGER_UNDER_LOSS: Duration = Duration::from_micros(300);

/// Copies for smaller shares gather for this fraction of the linger. Longer saves more CPU, but a
/// small share should not take twice as long as a whole one. Measured: at 0.8 ms, it did.
pub(crate) const GATHER_DIVISOR: u32 = 2;

/// A rumor's linger counts as at most this fraction of its deadline when copies gather. A guess.
pub(crate) const GATHER_DEADLINE_DIVISOR: u32 = 4;

/// How long a worker leaves a busy input alone. Derived: with the timer's slack, a third of
/// [`LINGER`].
pub const NAP: Duration = Duration::from_micros(250);

/// The nap in a flood, where CPU time is what limits the rate. Measured: it gave about a tenth more
/// on two shared cores.
pub const FLOOD_NAP: Duration = Duration::from_millis(1);

/// The longest that these timers together hold a message on its publisher's node. Derived.
pub const PUBLISHER_WAIT_MAX: Duration =
    HOP_WAIT_MAX.saturating_add(LINGER).saturating_add(LINGER.checked_div(GATHER_DIVISOR).unwrap());

/// The longest that they hold it on each node that it then reaches. Derived: the longer nap.
pub const HOP_WAIT_MAX: Duration = FLOOD_NAP;
