//! What all of a node's threads know.

use std::net::SocketAddr;
use std::sync::Arc;

use gravicast_proto::{Budget, Drops, Identity, Instant};

use crate::settings::Settings;
use crate::settings::memory::MemoryPlan;

/// What never changes while a node runs, and the counters that all its threads share.
pub(super) struct Context {
    pub(super) settings: Settings,
    pub(super) identity: Identity,
    /// Where peers reach the node.
    pub(super) address: SocketAddr,
    pub(super) memory: MemoryPlan,
    pub(super) started: std::time::Instant,
    pub(super) budget: Arc<Budget>,
    pub(super) drops: Arc<Drops>,
}

impl Context {
    /// The protocol's clock, which counts from the node's start.
    pub(super) fn now(&self) -> Instant {
        Instant::at(self.started.elapsed())
    }
}
