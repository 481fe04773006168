//! Takes the samples from which the report makes its figures over time.

use super::hosts::Hosts;
use super::ports::Ports;
use crate::ledger::Ledger;
use crate::report::{Sample, StepCounts};

/// One host's roles at the time of a sample, and its totals since the start of the run.
#[derive(Clone, Copy, Default)]
struct HostTotals {
    subscribes: bool,
    has_published: bool,
    delivered_bytes: u64,
    sent_bytes: u64,
}

#[derive(Default)]
pub(super) struct Sampler {
    samples: Vec<Sample>,
    /// Each host's totals at the last sample.
    totals: Vec<HostTotals>,
}

impl Sampler {
    pub(super) fn samples(&self) -> &[Sample] {
        &self.samples
    }

    pub(super) fn take(&mut self, hosts: &Hosts, ports: &Ports, ledger: &Ledger) {
        let totals = host_totals(hosts, ports, ledger);
        let mut step = StepCounts::default();
        for ((host, now), before) in hosts.ids().zip(&totals).zip(&self.totals) {
            if let Some(rate) = ports.network().downlink_rate(host).filter(|_| now.subscribes) {
                step.link_bits_per_second = step.link_bits_per_second.saturating_add(rate.get());
                step.link_payload_bytes += now.delivered_bytes - before.delivered_bytes;
            }
            if now.has_published {
                step.publisher_sent_bytes += now.sent_bytes - before.sent_bytes;
            }
        }
        self.totals = totals;
        self.samples.push(Sample { step, ..cluster_totals(hosts, ports, ledger) });
    }
}

fn host_totals(hosts: &Hosts, ports: &Ports, ledger: &Ledger) -> Vec<HostTotals> {
    let sent =
        |host| HostTotals { sent_bytes: ports.traffic(host).sent_bytes, ..Default::default() };
    let mut totals: Vec<_> = hosts.ids().map(sent).collect();
    for source in &ledger.sources {
        totals[source.host.0].has_published = true;
    }
    for reading in &ledger.readings {
        let host = &mut totals[reading.host.0];
        host.subscribes |= reading.ended_at.is_none();
        host.delivered_bytes += reading.tracks.values().map(|track| track.bytes).sum::<u64>();
    }
    totals
}

fn cluster_totals(hosts: &Hosts, ports: &Ports, ledger: &Ledger) -> Sample {
    let mut sample = Sample {
        queue_full: ports.network().losses().queue_full,
        published_bytes: ledger.sources.iter().map(|source| source.bytes).sum(),
        ..Sample::default()
    };
    for host in hosts.ids() {
        sample.sent_packets += ports.traffic(host).sent_packets;
        if let Some(bytes) = hosts.node(host).map(|node| node.memory_bytes()) {
            sample.running += 1;
            sample.memory_bytes += bytes;
            sample.memory_bytes_max = sample.memory_bytes_max.max(bytes);
        }
    }
    for counters in hosts.counters() {
        let first_copies = counters.pushed.get() + counters.repaired.get();
        sample.copies += first_copies + counters.duplicates.get();
        sample.first_copies += first_copies;
        sample.delivered += counters.delivered.get();
    }
    if let Some(source) = ledger.sources.first()
        && let Some(node) = hosts.node(source.host)
    {
        let mut streams = node.control().streams().into_iter();
        let stream = streams.find(|stream| stream.name == source.stream);
        for subgroup in stream.into_iter().flat_map(|stream| stream.subgroups) {
            let percent = (subgroup.share.fraction() * 1e4).round() / 1e2;
            sample.weights.push((format!("{} {percent}%", subgroup.zone), subgroup.weight));
        }
    }
    sample
}
