//! `--metrics`: a node's status for Prometheus, and `/healthz`.
//!
//! One thread of its own serves both from [`gravicast::Node::status`], so that a client, however
//! slow or eager, costs the node at most a few snapshots a second.

mod series;
mod server;

pub(crate) use server::Server;
