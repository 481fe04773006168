//! Constants of the control plane's streams: admission, readiness, wildcards and status.

use std::time::Duration;

/// The most subgroups of a stream whose sizes and weights are kept. Derived: their weights fit one
/// packet.
pub(crate) const SUBGROUPS_MAX: usize = 100;

/// What a member says of its subgroup's size makes up one part in this many of the estimate.
/// A guess.
pub(crate) const SIZE_SMOOTHING: f32 = 8.0;

/// The longest that a new publisher or subscription waits for the peers. Derived: by then a peer
/// that does not answer is a suspect, and is not waited for.
pub(crate) const READY_WAIT_MAX: Duration = Duration::from_secs(3);

// Admission.

/// What admission takes a message for, since a rate is declared in messages: a 64-byte reading with
/// its part of a full packet's headers. A guess.
pub(crate) const MESSAGE_BITS: f64 = 72.0 * 8.0;

/// The copies of each message that admission expects a publisher to send. A subscriber passes on
/// about what it takes. A guess.
pub(crate) const PUBLISHER_COPIES: f64 = 2.0;

/// One part in this many of the tables' memory is closed to new publishers and subscriptions, and
/// kept for the members of the streams that the node is in. A guess.
pub(crate) const MEMBERS_RESERVE_DIVISOR: usize = 8;

/// What peers tell of streams that this node is not in is stored only while the tables take less
/// than one part in this many of their memory. A guess.
pub(crate) const FOREIGN_MEMORY_DIVISOR: usize = 2;

// Wildcards.

/// How long a wildcard stays in a stream with no source in sight, and how long after a message it
/// says that it is fed. A guess.
pub(crate) const WILDCARD_LINGER: Duration = Duration::from_secs(20);

/// The most patterns that a node passes on. A bound.
pub(crate) const WATCHERS_MAX: usize = 256;

/// The patterns that go with one probe. A guess.
pub(crate) const WATCHERS_A_PROBE: usize = 4;

/// A pattern goes ahead of older ones until a node has passed it on this often. A guess.
pub(crate) const WATCHER_NEWS_TIMES: u32 = 8;

/// How long word of a pattern lasts. A guess.
pub(crate) const WATCHER_AGE_MAX: Duration = Duration::from_secs(120);

/// How often a publisher makes sure that a pattern's circle knows of its streams. A guess.
pub(crate) const SEEK_PAUSE: Duration = Duration::from_secs(5);

// Status.

/// What a second with traffic leaves of the earlier seconds in the observed share. A guess.
pub(crate) const OBSERVED_SHARE_DECAY: f64 = 0.7;

/// How long a stream stays in the status after it was left, so that a short run can be looked at.
/// A guess.
pub(crate) const DEPARTED_LINGER: Duration = Duration::from_secs(30);

/// The most streams that stay in the status after they were left. A bound.
pub(crate) const DEPARTED_MAX: usize = 256;
