//! Constants of the link layer: protection against replay, and the bandwidth cap.

use std::time::Duration;

/// How far a packet's stamp may be from its recipient's uptime. It has to cover the time in
/// flight and in queues, and the drift of two clocks between two probes. A guess.
pub(crate) const FRESH: Duration = Duration::from_secs(10);

/// The lanes that an opener remembers. Derived: two for each contact that a node can have.
pub(crate) const LANES_MAX: usize = 1_024;

/// How many of a lane's latest nonces are remembered, which is how far the network may reorder its
/// packets. A guess.
pub(crate) const REPLAY_WINDOW: usize = 64;

/// How much idle time a burst may borrow from the bandwidth cap. Derived: little enough that any
/// second is within 3% of the cap.
pub(crate) const BURST: Duration = Duration::from_millis(25);
