//! Figures over time.

use std::collections::BTreeMap;

use gravicast_proto::Instant;
use serde::Serialize;

use super::figures::rounded;
use super::run::{Run, series_step};
use super::shares::bins;
use super::subgroup::Subgroup;

/// Figures for each step of a run. A share is absent from a step in which nothing was published.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
pub struct Series {
    /// The end of each step.
    pub seconds: Vec<f64>,
    /// Each subgroup's share of the messages published in the step.
    pub share: BTreeMap<String, Vec<Option<f64>>>,
    /// The share that each subgroup asked for.
    pub target: BTreeMap<String, Vec<Option<f64>>>,
    /// The differences between share and target, summed over subgroups and over the seconds so far.
    pub cumulative_error: Vec<f64>,
    /// The first stream's weights at the end of the step, by zone and share.
    pub weight: BTreeMap<String, Vec<Option<f64>>>,
    /// The messages published in a second.
    pub published_per_second: Vec<f64>,
    /// The packets that a node sent in a second, as a mean over the running nodes.
    pub packets_per_node_second: Vec<f64>,
    /// A node's memory at the end of the step, as a mean over the running nodes.
    pub memory_mean_bytes: Vec<f64>,
}

impl Series {
    pub(super) fn new(run: &Run<'_>, subgroups: &[Subgroup]) -> Self {
        let step = series_step(run.scenario);
        let (seconds, steps) = (step.as_secs_f64(), run.samples.len().saturating_sub(1));
        let mut series = Self::default();
        let mut error = 0.0;
        for (index, samples) in run.samples.windows(2).enumerate() {
            let (from, until) = (step * index as u32, step * (index as u32 + 1));
            series.seconds.push(until.as_secs_f64());
            for subgroup in subgroups {
                let tally = subgroup.tally(bins(from)..bins(until));
                let name = || subgroup.name().to_owned();
                series.share.entry(name()).or_default().push(tally.share().map(rounded));
                series.target.entry(name()).or_default().push(tally.target().map(rounded));
                if from >= run.scenario.measure.from.0 {
                    error += tally.error().unwrap_or(0.0) * seconds;
                }
            }
            series.cumulative_error.push(rounded(error));

            let (before, after) = (&samples[0], &samples[1]);
            for (name, weight) in &after.weights {
                let weights =
                    series.weight.entry(name.clone()).or_insert_with(|| vec![None; steps]);
                weights[index] = Some(rounded(*weight));
            }
            let published = |time| -> u64 {
                run.ledger.sources.iter().map(|s| s.published_before(Instant::at(time))).sum()
            };
            let nodes = after.running.max(1) as f64;
            let packets = (after.sent_packets - before.sent_packets) as f64;
            series
                .published_per_second
                .push(rounded((published(until) - published(from)) as f64 / seconds));
            series.packets_per_node_second.push(rounded(packets / nodes / seconds));
            series.memory_mean_bytes.push((after.memory_bytes as f64 / nodes).round());
        }
        series
    }
}
