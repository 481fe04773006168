//! Internal to Gravicast: the protocol as state machines. Use the crate `gravicast` instead.
//!
//! A node is one [`Control`] and a [`Shard`] for each worker, and [`assemble()`] builds them.
//! Whoever receives a packet opens it with an [`Opener`], then gives a control packet to `Control`
//! and each section of a data packet to the shard that owns its stream. `Control` steers the
//! shards with [`Update`]s, and they answer with [`Event`]s and counters.
//!
//! | Module | Job |
//! |---|---|
//! | `types` | The values that all the others speak in |
//! | `wire` | The bytes of sections |
//! | `tuning` | The settings, and every constant |
//! | `link` | The packet around the sections: keys, sealing, replay, and the bandwidth cap |
//! | `update` | What passes between the two halves of a node |
//! | `shard` | A worker's half: rumors, from a publisher to a subscriber |
//! | `control` | The slow half: peers, the cluster, streams and weights |
//! | `papers` | The papers' protocols as published, which run only on request |
//! | `assemble` | Builds a node from all of these |
//!
//! A module imports only from those above it in this table.
//!
//! Nothing here does I/O, reads a clock or starts a thread. `handle_*` takes input, `poll_*` gives
//! output, and the caller brings the time, the buffer and the seed.

#![forbid(unsafe_code)]

mod assemble;
mod control;
mod link;
mod papers;
mod shard;
pub mod tuning;
mod types;
mod update;
pub mod wire;

pub use assemble::{NodeConfig, NodeParts, WorkerParts, assemble, assemble_seeded};
pub use control::{Control, Notice, PeerStatus, Refusal, StreamStatus, SubgroupStatus};
pub use link::{Budget, Identity, Key, Keyring, Opener, Packet, Plane, Transmit};
pub use papers::agg::model::{Forecast, forecast};
pub use shard::*;
pub use tuning::{ControllerKind, Policy, Push, Stacking, Tuning};
pub use types::*;
pub use update::{Event, Update};
pub use wire::{MESSAGE_BYTES_MAX, messages, split_message};
