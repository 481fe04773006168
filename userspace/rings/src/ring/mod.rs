//! A queue of records from one producer to one consumer.
//!
//! A record is a 32-bit length and that many bytes, and may wrap around the end. A record that is
//! too large for the ring leaves only its length there, marked, and its bytes in the ring's spill
//! area, which holds one record at a time. So even the smallest ring carries the largest message.
//!
//! The head and the tail count bytes from the start, and only ever tell one side how far the other
//! has come. Each side keeps its own offset, so a lie cannot lead it out of the ring.
//!
//! A side that is about to sleep says so, then looks once more. The other side moves its count,
//! then looks for a sleeper. With a fence between the two steps on each side, no wake-up is lost.
//!
//! That fence costs a fast publisher more than its message does. So a consumer that is busy with a
//! ring may excuse the producer from the fence. The consumer then owes the ring a second look, a
//! while after it has said that it sleeps.

mod consumer;
mod futex;
mod layout;
mod producer;
mod shared;

pub use consumer::{Consumer, Corrupt, split_record};
pub use layout::RECORD_BYTES_MAX;
pub use producer::Producer;
pub use shared::{Ring, State, Waiter};
