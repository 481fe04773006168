//! The node's Unix socket: where it is, and what is said over it.

mod listener;
pub(crate) mod path;
pub(crate) mod protocol;

pub(crate) use listener::Listener;
