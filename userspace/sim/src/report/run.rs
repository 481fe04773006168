//! What a report is made from.

use std::time::Duration;

use gravicast_proto::{Drops, Instant};

use super::shares::bins;
use crate::ledger::{BIN, Ledger};
use crate::network::{Network, Traffic};
use crate::scenario::Scenario;

/// A run that has ended.
pub(crate) struct Run<'a> {
    pub(crate) scenario: &'a Scenario,
    pub(crate) end: Instant,
    /// The report adds a violation to the ledger for each expectation that the run did not meet.
    pub(crate) ledger: &'a mut Ledger,
    pub(crate) samples: &'a [Sample],
    pub(crate) network: &'a Network,
    /// What crossed each host's port.
    pub(crate) traffic: Vec<Traffic>,
    /// What each host's node dropped.
    pub(crate) drops: Vec<&'a Drops>,
}

/// The state of the cluster at the start of one step of the series. Counts are totals since the
/// start of the run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sample {
    /// The nodes that are running.
    pub(crate) running: usize,
    pub(crate) delivered: u64,
    pub(crate) sent_packets: u64,
    /// The packets that found a queue full.
    pub(crate) queue_full: u64,
    /// The bytes of the messages that nodes have taken from publishers.
    pub(crate) published_bytes: u64,
    /// What happened since the sample before.
    pub(crate) step: StepCounts,
    /// The memory of all nodes together.
    pub(crate) memory_bytes: usize,
    /// The memory of the node that holds the most.
    pub(crate) memory_bytes_max: usize,
    /// The copies of messages that nodes have received, duplicates included.
    pub(crate) copies: u64,
    /// The copies that were the first of their message to reach a node.
    pub(crate) first_copies: u64,
    /// The first stream's weights on its first publisher's node, by zone and share.
    pub(crate) weights: Vec<(String, f64)>,
}

/// Counts over one step, for sets of hosts that may differ from step to step.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct StepCounts {
    /// The sum of the rates of the links that have one, over the hosts with a subscription.
    pub(crate) link_bits_per_second: u64,
    /// The bytes of the messages that were delivered on those hosts.
    pub(crate) link_payload_bytes: u64,
    /// The bytes sent by the hosts that have had a publisher.
    pub(crate) publisher_sent_bytes: u64,
}

/// The samples of the measured part of a run.
pub(super) fn measured_samples<'a>(run: &Run<'a>) -> &'a [Sample] {
    let skipped = run.scenario.measure.from.0.div_duration_f64(series_step(run.scenario)).ceil();
    run.samples.get(skipped as usize..).unwrap_or_default()
}

/// The time between two samples, which is rounded to a whole number of the ledger's bins.
pub(crate) fn series_step(scenario: &Scenario) -> Duration {
    BIN * bins(scenario.measure.step.0).max(1) as u32
}
