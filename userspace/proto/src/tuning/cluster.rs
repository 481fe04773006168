//! Constants of membership: the control plane's tick, views, gossip and the directory.

use std::ops::Range;
use std::time::Duration;

// The tick.

/// How often a node probes a peer, whatever the cluster's size. It is long enough to keep an idle
/// node asleep. A guess.
pub(crate) const TICK: Duration = Duration::from_millis(250);

/// The ticks from one look at every stream and peer to the next. Derived: one second.
pub(crate) const SWEEP_TICKS: u64 = 4;

// Views.

/// The neighbours on the ring that a view keeps on each side. The ring breaks only if they all fail
/// between two repairs. A guess.
pub(crate) const NEIGHBOURS: usize = 4;

/// The neighbours on one side take at most one part in this many of a small view. A guess.
pub(crate) const NEIGHBOURS_DIVISOR: usize = 4;

/// The smallest view. Derived: by [`NEIGHBOURS_DIVISOR`] it keeps one neighbour on each side, which
/// still closes the ring.
pub(crate) const VIEW_MIN: usize = 4;

/// The members that a view keeps for each doubling distance, and of each other subgroup. A guess.
pub(crate) const MEMBERS_A_SLOT: usize = 2;

/// How long a view counts a node that was dialled as good as held. A guess.
pub(crate) const EXPECTED: Duration = Duration::from_millis(1_500);

/// The most dialled nodes that a view counts on, which is more than a node that has just started
/// dials. A bound.
pub(crate) const EXPECTED_MAX: usize = 256;

/// The largest estimate of a subgroup's size. A bound.
pub(crate) const SIZE_ESTIMATE_MAX: u32 = 1 << 24;

// Gossip.

/// In a cluster larger than the view, gossip goes through a cycle of this many ticks. Those that
/// have no purpose of their own go to the peer that has waited longest for a probe. A guess.
pub(crate) const GOSSIP_CYCLE_TICKS: u64 = 4;

/// The tick of the cycle that goes to a neighbour on the cluster's ring. A guess.
pub(crate) const CLUSTER_GOSSIP_TICK: u64 = 1;

/// The tick of the cycle that goes to a member of some stream. A guess.
pub(crate) const STREAM_GOSSIP_TICK: u64 = 3;

/// One time in this many, gossip about a stream goes to any member of its view, and not to a
/// neighbour on its ring. A guess.
pub(crate) const FAR_GOSSIP_ODDS: u32 = 3;

/// The members that gossip names on each side of its recipient. A guess.
pub(crate) const NAMED_NEAR: usize = 4;

/// The members that gossip names at random. A guess.
pub(crate) const NAMED_RANDOM: usize = 6;

/// The most members in one message. Derived: they fit a packet even on IPv6.
pub(crate) const NAMED_MAX: usize = 30;

/// A peer that was probed this lately is left alone, which keeps a small cluster quiet. A guess.
pub(crate) const PROBE_PAUSE: Duration = Duration::from_secs(1);

/// The ticks between two swaps of a view's member for another. Swaps are rare because trees rest
/// on the views. A guess.
pub(crate) const SWAP_TICKS: u64 = 40;

/// At each swap in the cluster's view, the counts of how often peers were named lose one part in
/// this many. A guess.
pub(crate) const MENTIONS_FADE_DIVISOR: u16 = 4;

// The directory.

/// The pause after a stream's first lookup. It doubles with each lookup. A guess.
pub(crate) const LOOKUP_PAUSE_MIN: Duration = Duration::from_millis(250);

/// The longest pause between a stream's lookups. A guess.
pub(crate) const LOOKUP_PAUSE_MAX: Duration = Duration::from_secs(16);

/// The longest pause until a lookup has been answered, as the node may be cut off from the stream's
/// members until then. A guess.
pub(crate) const LOOKUP_PAUSE_UNANSWERED_MAX: Duration = Duration::from_secs(1);

/// The random factor on each pause between lookups, which keeps streams out of step. A guess.
pub(crate) const LOOKUP_JITTER: Range<f64> = 0.75..1.0;

/// The most lookups that a node starts in a tick, which makes 2,000 a second. A bound.
pub(crate) const LOOKUPS_A_TICK: usize = 500;

/// The most hops of a lookup or of its answer. Derived: twice the doublings of a ring of 65,000.
pub(crate) const HOPS_MAX: u8 = 32;

/// How long the directory lists a member. Derived: it outlasts two lost lookups at
/// [`LOOKUP_PAUSE_MAX`].
pub(crate) const LISTED: Duration = Duration::from_secs(50);

/// The most members of one subgroup that the directory lists. A guess.
pub(crate) const LISTED_A_SUBGROUP: usize = 3;

/// The most members of one stream that the directory lists. A bound.
pub(crate) const LISTED_MAX: usize = 24;
