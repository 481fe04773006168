//! Looking into a world, for tests and for the report.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use gravicast_proto::{Control, Drops, NodeId, Shard, StreamCounters};

use super::{HostId, World};
use crate::{Ledger, Scenario, Traffic};

/// The state of the cluster at the start of one step of the series.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sample {
    pub(crate) running: usize,
    pub(crate) delivered: u64,
    pub(crate) sent_packets: u64,
    pub(crate) memory_bytes: usize,
    pub(crate) memory_bytes_max: usize,
    /// Copies of messages that nodes have received, and how many of those were the first.
    pub(crate) copies: (u64, u64),
    /// The first stream's weights on its first publisher's node, by zone and share.
    pub(crate) weights: Vec<(String, f64)>,
}

impl World {
    /// What is being run.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The time since the start.
    pub fn now(&self) -> Duration {
        self.now.uptime()
    }

    /// What has been published and delivered so far.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The hosts of a group, one host as `GROUP/2`, or `all`.
    ///
    /// # Panics
    ///
    /// If the scenario has no such nodes.
    pub fn hosts(&self, name: &str) -> Vec<HostId> {
        let range =
            self.scenario.select(name).unwrap_or_else(|| panic!("no nodes are called {name}"));
        range.map(HostId).collect()
    }

    /// A host's name, as `GROUP/2`.
    pub fn name(&self, host: HostId) -> String {
        let host = &self.hosts[host.0];
        format!("{}/{}", self.scenario.groups()[host.group].name(), host.member)
    }

    /// A host's address now.
    pub fn address(&self, host: HostId) -> SocketAddr {
        self.hosts[host.0].address
    }

    /// The id of a host's node, if one runs.
    pub fn node_id(&self, host: HostId) -> Option<NodeId> {
        self.hosts[host.0].node.as_ref().map(|node| node.id)
    }

    /// The control plane of a host's node, if one runs.
    pub fn control(&self, host: HostId) -> Option<&Control> {
        self.hosts[host.0].node.as_ref().map(|node| &node.control)
    }

    /// The data plane of a host's node, if one runs.
    pub fn shard(&self, host: HostId) -> Option<&Shard> {
        self.hosts[host.0].node.as_ref().map(|node| &node.shard)
    }

    /// The memory that a host's node says it holds, if one runs.
    pub fn memory_bytes(&self, host: HostId) -> Option<usize> {
        Some(self.control(host)?.memory_bytes() + self.shard(host)?.memory_bytes())
    }

    /// What all the runs of a host's node have dropped.
    pub fn drops(&self, host: HostId) -> &Drops {
        &self.hosts[host.0].drops
    }

    /// What has crossed a host's port.
    pub fn traffic(&self, host: HostId) -> Traffic {
        self.hosts[host.0].traffic
    }

    /// The counters of every stream on every node, also of those that are gone.
    pub fn counters(&self) -> &[Arc<StreamCounters>] {
        &self.scratch.counters
    }

    pub(super) fn sample(&mut self) {
        let mut sample = Sample::default();
        for host in self.hosts("all") {
            sample.sent_packets += self.traffic(host).sent_packets;
            if let Some(bytes) = self.memory_bytes(host) {
                sample.running += 1;
                sample.memory_bytes += bytes;
                sample.memory_bytes_max = sample.memory_bytes_max.max(bytes);
            }
        }
        for counters in self.counters() {
            let first = counters.pushed.get() + counters.repaired.get();
            sample.copies.0 += first + counters.duplicates.get();
            sample.copies.1 += first;
            sample.delivered += counters.delivered.get();
        }
        if let Some(source) = self.ledger.sources.first() {
            let streams = self.control(source.host).map(Control::streams).unwrap_or_default();
            let stream = streams.into_iter().find(|stream| stream.name == source.stream);
            for subgroup in stream.into_iter().flat_map(|stream| stream.subgroups) {
                let percent = (subgroup.share.fraction() * 1e4).round() / 1e2;
                sample.weights.push((format!("{} {percent}%", subgroup.zone), subgroup.weight));
            }
        }
        self.samples.push(sample);
    }
}
