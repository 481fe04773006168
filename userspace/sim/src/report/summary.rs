//! The figures for a whole run: shares and latency, costs, and losses.

use gravicast_proto::DropReason;

use super::figures::Figures;
use super::run::{Run, measured_samples, series_step};
use super::series::Series;
use super::shares;
use super::subgroup::Subgroup;
use crate::ledger::Reading;

pub(super) fn add_shares(
    figures: &mut Figures,
    run: &Run<'_>,
    subgroups: &[Subgroup],
    series: &Series,
) {
    let ledger = &run.ledger;
    let end = subgroups.iter().filter_map(Subgroup::last_busy_bin).max().map_or(0, |last| last + 1);
    let errors: Vec<f64> = (shares::windows(&run.scenario.measure, end).into_iter())
        .flat_map(|window| subgroups.iter().map(move |subgroup| subgroup.tally(window.clone())))
        .filter_map(|tally| tally.error())
        .collect();
    figures.add("share_error", errors.iter().sum::<f64>() / errors.len() as f64);
    let worst = subgroups.iter().filter_map(Subgroup::worst_error);
    figures.add("worst_share_error", worst.fold(f64::NAN, f64::max));
    figures.add("cumulative_error", series.cumulative_error.last().copied().unwrap_or(0.0));
    figures.add("published", ledger.sources.iter().map(|s| s.published_at.len() as f64).sum());
    figures.add("delivered", ledger.readings.iter().map(Reading::delivered).sum::<u64>() as f64);
    figures.add("missed", ledger.readings.iter().map(Reading::missed).sum::<u64>() as f64);
    if let Some(pause) = subgroups.iter().filter_map(Subgroup::longest_pause).max() {
        figures.add("longest_pause_ms", pause.as_secs_f64() * 1e3);
    }
    if !ledger.latency().is_empty() {
        figures.add("latency_mean_ms", ledger.latency().mean() / 1e3);
        figures.add("latency_p50_ms", ledger.latency().value_at_quantile(0.5) as f64 / 1e3);
        figures.add("latency_p99_ms", ledger.latency().value_at_quantile(0.99) as f64 / 1e3);
    }
}

pub(super) fn add_costs(figures: &mut Figures, run: &Run<'_>) {
    let traffic = &run.traffic;
    let sent_bytes: f64 = traffic.iter().map(|traffic| traffic.sent_bytes as f64).sum();
    let tracks = run.ledger.readings.iter().flat_map(|reading| reading.tracks.values());
    figures.add("packets_sent", traffic.iter().map(|traffic| traffic.sent_packets as f64).sum());
    figures.add("bytes_sent", sent_bytes);
    figures
        .add("bytes_per_byte_delivered", sent_bytes / tracks.map(|t| t.bytes as f64).sum::<f64>());

    let step = series_step(run.scenario);
    let measured = measured_samples(run);
    let [first, later @ .., last] = measured else { return };
    let node_steps: usize = last.running + later.iter().map(|sample| sample.running).sum::<usize>();
    let node_seconds = node_steps as f64 * step.as_secs_f64();
    let packets = (last.sent_packets - first.sent_packets) as f64;
    figures.add("packets_per_node_second", packets / node_seconds);
    let copies = last.copies - first.copies;
    let first_copies = last.first_copies - first.first_copies;
    figures.add("copies_per_delivery", copies as f64 / first_copies as f64);
    let memory: f64 = measured[1..].iter().map(|sample| sample.memory_bytes as f64).sum();
    figures.add("memory_mean_bytes", (memory / node_steps as f64).round());
    let peaks = measured.iter().map(|sample| sample.memory_bytes_max as f64);
    figures.add("memory_max_bytes", peaks.fold(0.0, f64::max));
}

/// Adds what the network and the nodes dropped, for each reason that occurred.
pub(super) fn add_losses(figures: &mut Figures, run: &Run<'_>) {
    let losses = run.network.losses();
    let network =
        [("lost", losses.lost), ("queue_full", losses.queue_full), ("too_large", losses.too_large)];
    let network = network.map(|(name, count)| (format!("packets_{name}"), count));
    let nodes = DropReason::ALL.iter().map(|&reason| {
        let count = run.drops.iter().map(|drops| drops.get(reason)).sum();
        (format!("drops_{}", reason.name()), count)
    });
    for (name, count) in network.into_iter().chain(nodes).filter(|&(_, count)| count > 0) {
        figures.add(&name, count as f64);
    }
}
