//! What the control plane takes each entry of its tables to cost.
//!
//! Admission and the reports rest on these estimates, so they are numbers that do not move with a
//! struct's layout. An assertion beside each struct checks that its estimate still covers it. Where
//! a size is doubled, that allows for a table's empty slots.

/// A peer's entry. Derived: its size.
pub(crate) const PEER_BYTES: usize = 384;

/// A peer's places in the table's index, the ring and the cluster's view. A guess.
pub(crate) const PEER_INDEX_BYTES: usize = 96;

/// A dial. Derived: its size.
pub(crate) const DIAL_BYTES: usize = 64;

/// A lost peer. Derived: its size.
pub(crate) const LOST_PEER_BYTES: usize = 56;

/// A tombstone. Derived: its size.
pub(crate) const TOMBSTONE_BYTES: usize = 32;

/// An entry in the log of this node's interests. Derived: twice its size with its keys.
pub(crate) const INTEREST_BYTES: usize = 96;

/// The log's note that a stream was left. Derived: its size.
pub(crate) const DEPARTURE_BYTES: usize = 16;

/// A member that the directory lists. Derived: its size.
pub(crate) const LISTING_BYTES: usize = 56;

/// A stream in the directory, besides its members. A guess.
pub(crate) const LISTED_STREAM_BYTES: usize = 3 * LISTING_BYTES;

/// A roster, besides its members and its name. Derived: twice its size with its keys.
pub(crate) const ROSTER_BYTES: usize = 160;

/// A member's places in a roster, a view and a plan, with the slack of growing vectors. A guess.
pub(crate) const MEMBER_BYTES: usize = 56;

/// A stream's entry. Derived: its size.
pub(crate) const STREAM_BYTES: usize = 352;

/// A stream's counters, plan, name and timer. A guess.
pub(crate) const STREAM_EXTRA_BYTES: usize = 400;

/// A subscription. A guess.
pub(crate) const SUBSCRIPTION_BYTES: usize = 160;

/// Word of a pattern. Derived: its size, and the longest pattern.
pub(crate) const WATCHER_BYTES: usize = 192;

/// A stream that was left lately. Derived: twice the size of its status, and its counters.
pub(crate) const DEPARTED_BYTES: usize = 288;
