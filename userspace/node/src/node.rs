//! The handle on a node.
#![allow(unused)]
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::*;

/// A node, embedded or connected to. It is `Sync`. Dropping an embedded one stops it.
#[derive(Debug)]
pub struct Node(());

impl Node {
    /// Sets up an embedded node.
    pub fn builder() -> NodeBuilder {
        NodeBuilder::default()
    }
    /// Connects to the node whose socket is at `path`.
    pub fn connect(path: impl AsRef<Path>) -> Result<Self> {
        Err(Error::stopped())
    }
    /// Connects at `GRAVICAST_SOCKET` if set; else to this user's node, or else to the system's.
    pub fn connect_default() -> Result<Self> {
        Err(Error::stopped())
    }
    /// Where this user's node should open its socket: `GRAVICAST_SOCKET` if set.
    pub fn default_socket() -> PathBuf {
        PathBuf::new()
    }
    /// Where peers reach the node.
    pub fn address(&self) -> SocketAddr {
        ([127, 0, 0, 1], 0).into()
    }
    /// Whether the node still runs.
    pub fn is_running(&self) -> bool {
        false
    }
    /// Joins a stream as a publisher.
    pub fn publisher(&self, stream: &str) -> Result<Publisher> {
        Err(Error::stopped())
    }
    /// The same, with options.
    pub fn publisher_with(&self, stream: &str, options: PublishOptions) -> Result<Publisher> {
        Err(Error::stopped())
    }
    /// Subscribes to a name or a wildcard. It returns once the peers in view know.
    pub fn subscribe(&self, pattern: &str, share: Share) -> Result<Subscriber> {
        Err(Error::stopped())
    }
    /// The same, with options.
    pub fn subscribe_with(&self, pattern: &str, options: SubscribeOptions) -> Result<Subscriber> {
        Err(Error::stopped())
    }
    /// A snapshot of the node.
    pub fn status(&self) -> Result<Status> {
        Err(Error::stopped())
    }
    /// Reads the key file of an embedded node again. On an error the old keys stay.
    pub fn reload_keys(&self) -> Result<()> {
        Err(Error::stopped())
    }
}
