//! Internal to Gravicast: the memory that a node shares with a client, and the structures in it.
//! Applications use the `gravicast` crate; nothing here is a stable interface.
//!
//! Each connection has one [`Memory`] file of fixed size. The file starts with a [`Bell`] for each
//! worker, and the node cuts a [`Ring`] out of the rest for each publisher and subscriber. An
//! embedded node's own handles use the same file and the same code, and so do the queues of packets
//! between a node's threads.
//!
//! The node trusts nothing in that memory. It keeps its own record of every position, copies bytes
//! out before it looks at them, and never waits for a client to move. The kernel can still make the
//! node wait for a client that is in a system call on the file.
//!
//! The layout of the memory is part of the local protocol, which clients of other releases speak.
//! All unsafe code is in [`Region`]. What runs for each message or record is marked `#[inline]`,
//! because its callers are in another crate.

#![deny(unsafe_code)]

mod arena;
mod bell;
mod cursor;
mod delivery;
pub mod fuzz;
#[allow(unsafe_code, reason = "the one module that touches the mapping")]
mod memory;
mod ring;
#[cfg(test)]
mod tests;

pub use arena::{Arena, Lease, RingBudget, Role};
pub use bell::Bell;
pub use cursor::Cursor;
pub use delivery::DeliveryHeader;
pub use memory::{Memory, Region};
pub use ring::{Consumer, Corrupt, Producer, RECORD_BYTES_MAX, Ring, State, Waiter, split_record};
