//! The fixed numbers that clients and nodes both go by.

/// The largest message that a publisher may send: 1 MiB.
pub const MESSAGE_BYTES_MAX: usize = gravicast_proto::MESSAGE_BYTES_MAX;

/// The UDP port that a node listens on and looks for its seeds at, unless told otherwise.
pub const DEFAULT_PORT: u16 = gravicast_net::DEFAULT_PORT;

/// The most workers. Each pair of them has a queue, so many more would gain nothing.
pub(crate) const WORKERS_MAX: usize = 64;
