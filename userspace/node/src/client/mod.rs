//! The application's side: its connection to a node, and its publishers and subscribers.
//!
//! The same code serves a node in another process and a node that this process embeds.

mod batch;
mod countdown;
mod errors;
mod handle;
mod publisher;
mod session;
mod subscriber;

pub use batch::Batch;
pub use publisher::Publisher;
pub(crate) use session::Session;
pub use subscriber::Subscriber;
