//! Constants of the default way to spread rumors: trees, runs, leaves and extra copies.

use std::time::Duration;

/// The origin's branches in its own zone. Derived: with headers, three would cost it over three
/// times its payload.
pub(crate) const ORIGIN_BRANCHES: usize = 2;

/// A relay's branches. Derived: three reach 80 members in four hops.
pub(crate) const RELAY_BRANCHES: usize = 3;

/// The members of an arc that are considered. A bound: more than any view holds.
pub(crate) const ARC_MEMBERS_MAX: usize = 256;

/// How long an origin's rumors go down one tree. At each change the old tree and the new one race,
/// which shorter runs would pay for in needless repairs. A guess.
pub(crate) const RUN: Duration = Duration::from_millis(500);

/// The most rumors in a run. Derived: a rumor's place in its run stays within three bytes on the
/// wire.
pub(crate) const RUN_RUMORS_MAX: u64 = 1 << 17;

/// The runs of one origin that a member remembers. Derived: two are in flight at a change of tree,
/// and repairs trail them.
pub(crate) const RUNS_KEPT: usize = 3;

/// How long a gap in a tree is waited for when repair is off. A guess at reordering.
pub(crate) const REORDER_MAX: Duration = Duration::from_millis(50);

/// This many gathered copies are a batch already, and leave without waiting. A guess.
pub(crate) const GATHERED_COPIES_MAX: usize = 16;

/// How long a slow member is kept from relaying. If it is still slow then, it is named again at
/// once. A guess.
pub(crate) const LEAF_HOLD: Duration = Duration::from_secs(20);

/// A weight that buys fewer extra copies of a rumor than this buys none. A guess.
pub(crate) const EXTRA_COPIES_MIN: f64 = 0.01;
