//! Internal to Gravicast: the protocol as state machines. Use the crate `gravicast` instead.
//!
//! A node is one [`Control`] and a [`Shard`] for each worker, each with a [`Sealer`] of its own.
//! Whoever receives a packet opens it with an [`Opener`], then gives a control packet to `Control`
//! and each section of a data packet to the shard that owns its stream. `Control` steers the
//! shards with [`Update`]s, and they answer with [`Event`]s and counters.
//!
//! Nothing here does I/O, reads a clock or starts a thread. `handle_*` takes input, `poll_*` gives
//! output, and the caller brings the time, the buffer and the seed.

#![forbid(unsafe_code)]

mod budget;
mod control;
mod counters;
mod epidemic;
mod ids;
mod link;
mod name;
mod options;
mod overlap;
mod plan;
mod shard;
mod share;
mod time;
mod tuning;
mod update;
pub mod weights;
pub mod wire;

pub use budget::Budget;
pub use control::*;
pub use counters::{Counter, DropReason, Drops, StreamCounters};
pub use ids::{ClusterId, NodeId, OriginId, PublisherId, StreamId, SubscriptionId, ZoneId};
pub use link::{Identity, Key, Keyring, Opener, Packet, Plane, Sealer, Transmit};
pub use name::{Label, NameError, Pattern, StreamName};
pub use options::{PublishOptions, SubscribeOptions};
pub use overlap::Overlap;
pub use plan::{Contact, Plan, Subgroup};
pub use shard::*;
pub use share::{Share, Step};
pub use time::Instant;
pub use tuning::{Policy, Push, Stacking, Tuning};
pub use update::{Event, Update};

/// The largest message that a publisher may send.
pub const MESSAGE_BYTES_MAX: usize = 1 << 20;

/// The most subscriptions that one node may have on one stream.
pub(crate) const SUBSCRIPTIONS_MAX: usize = 64;

/// The generator behind every random choice, so that a seed replays a run.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;
