//! The identifiers of nodes, streams and their users.

use std::fmt;

use xxhash_rust::xxh3::xxh3_64;

use super::name::{Label, StreamName};
use super::random::mix;

/// One run of one node, drawn at random at its start. It is also the node's place on the ring.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u64);

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// The hash of a stream's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub u64);

impl StreamId {
    /// The id of the stream called `name`.
    pub fn of(name: &StreamName) -> Self {
        Self(xxh3_64(name.as_str().as_bytes()))
    }

    /// Which of a node's `shards` owns this stream.
    pub fn shard(self, shards: usize) -> usize {
        (((self.0 >> 32) * shards as u64) >> 32) as usize
    }
}

/// The hash of a cluster's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClusterId(pub u32);

impl ClusterId {
    /// The id of the cluster called `name`.
    pub fn of(name: &Label) -> Self {
        Self(xxh3_64(name.as_str().as_bytes()) as u32)
    }
}

/// The hash of a zone's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ZoneId(pub u32);

impl ZoneId {
    /// The id of the zone called `name`.
    pub fn of(name: &Label) -> Self {
        Self(xxh3_64(name.as_str().as_bytes()) as u32)
    }
}

/// A publisher on this node. A node never gives out a serial twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublisherId {
    /// The stream that it publishes on.
    pub stream: StreamId,
    /// Tells it from the node's other publishers.
    pub serial: u32,
}

/// A publisher as the whole cluster knows it. A restarted publisher is a new origin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OriginId {
    /// The node that it publishes through.
    pub node: NodeId,
    /// The serial of its [`PublisherId`] there.
    pub serial: u32,
}

impl OriginId {
    /// A number that every node derives alike from this origin and `salt`.
    pub(crate) fn hash(self, salt: u64) -> u64 {
        mix(mix(self.node.0 ^ u64::from(self.serial)) ^ salt)
    }
}

impl fmt::Display for OriginId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.node, self.serial)
    }
}

/// A subscription on this node. One with a wildcard spans streams.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubscriptionId(pub u64);
