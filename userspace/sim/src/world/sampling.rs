//! Takes the samples from which the report makes its figures over time.

use super::hosts::Hosts;
use super::ports::Ports;
use crate::ledger::Ledger;
use crate::report::Sample;

pub(super) fn sample(hosts: &Hosts, ports: &Ports, ledger: &Ledger) -> Sample {
    let mut sample = Sample::default();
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
