//! The memory that a node shares with a client, and the structures in it.
//!
//! Each connection has one sealed memory file. It starts with a [`Bell`] for each worker, and the
//! node cuts a [`Ring`] out of the rest for each publisher and subscriber. An embedded node's own
//! handles use the same file and the same code.
//!
//! The node trusts nothing in that memory. It keeps its own copy of every position, copies bytes out
//! before it looks at them, and never waits for a client to move. The kernel can still make it wait
//! for a client that is in a system call on the file.

mod arena;
mod bell;
mod delivery;
pub mod fuzz;
mod memory;
mod ring;
#[cfg(test)]
mod tests;

pub(crate) use arena::{Arena, Lease, RingBudget, Role};
pub(crate) use bell::Bell;
pub(crate) use delivery::DeliveryHeader;
pub(crate) use memory::{Memory, Region};
pub(crate) use ring::{
    Consumer, Corrupt, Producer, RECORD_BYTES_MAX, Ring, State, Waiter, split_record,
};
