//! From queued copies to sealed packets.
//!
//! The [`Outbox`] has a send queue for each contact (`queue`), so that rumors of every stream share
//! packets. Under a bandwidth cap, copies first wait for their stream's turn (`fair`). A rumor that
//! is larger than a path's packets crosses it in two (`pieces`).

mod copy;
mod fair;
mod outbox;
mod pieces;
mod queue;
mod trails;

pub(crate) use outbox::Outbox;
pub(super) use pieces::Joiner;
