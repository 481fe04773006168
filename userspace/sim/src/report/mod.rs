//! What a run came to. `docs/development/simulator.md` defines each figure.

mod backlog;
mod series;
mod shares;

use std::collections::BTreeMap;
use std::time::Duration;

use gravicast_proto::{DropReason, Instant, Push};
use serde::Serialize;

use crate::ledger::{BIN, bin_of};
use crate::{Promise, Reading, Scenario, Violation, World};
pub use series::Series;
use shares::{Tally, bins};

/// The figures of one run.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Report {
    /// Figures for the whole run, by name. One that the run gives no ground for is absent.
    pub summary: BTreeMap<String, f64>,
    /// The subscriptions that are alike, in the scenario's order.
    pub subgroups: Vec<SubgroupReport>,
    /// The first promises that were broken, and expectations that were not met.
    pub violations: Vec<Violation>,
    /// The publishers and subscriptions that a node refused.
    pub refusals: Vec<String>,
    /// Figures over time.
    pub series: Series,
}

/// What the subscriptions from one line of a scenario got.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct SubgroupReport {
    /// The group of nodes; with the stream and share, if its nodes subscribe more than once.
    pub name: String,
    /// The subscriptions, those that ended included.
    pub subscriptions: usize,
    /// The share asked for.
    pub target: Option<f64>,
    /// The share received.
    pub share: Option<f64>,
    /// The largest gap between the two, among the subscriptions that were there throughout.
    pub worst_error: Option<f64>,
    /// Messages delivered in the whole run.
    pub delivered: u64,
    /// Messages reported as missed in the whole run.
    pub missed: u64,
    /// Packets that reached its hosts in the whole run.
    pub packets_received: u64,
}

/// A subgroup's subscriptions, by their places in the ledger, and its tally in each bin.
struct Subgroup {
    name: String,
    readings: Vec<usize>,
    bins: Vec<Tally>,
    worst_error: Option<f64>,
}

/// The step of a scenario's series, which is a whole number of bins.
pub(crate) fn step(scenario: &Scenario) -> Duration {
    BIN * bins(scenario.measure.step.0).max(1) as u32
}

impl Report {
    pub(crate) fn new(world: &mut World) -> Self {
        if let Some(completeness) = world.scenario().expect.full {
            world.ledger.check_full(Instant::at(world.now()), completeness);
        }
        let subgroups = subgroups(world);
        let mut report = Self {
            summary: BTreeMap::new(),
            subgroups: subgroups.iter().map(|subgroup| subgroup.report(world)).collect(),
            violations: world.ledger.violations.clone(),
            refusals: world.ledger.refusals.clone(),
            series: Series::new(world, &subgroups),
        };
        report.add_shares(world, &subgroups);
        if let Push::Stacked(_) = world.scenario().tuning.resolve().push {
            report.add("messages_behind", backlog::messages_behind(world));
        }
        report.add_costs(world);
        report.add_losses(world);
        if world.scenario().baselines {
            crate::baselines::add(world, &mut report);
        }
        report
    }

    /// The figure `name` of the summary.
    ///
    /// # Panics
    ///
    /// If the run has no such figure.
    pub fn figure(&self, name: &str) -> f64 {
        *self.summary.get(name).unwrap_or_else(|| panic!("no {name} in {:?}", self.summary))
    }

    pub(crate) fn add(&mut self, name: &str, value: f64) {
        if value.is_finite() {
            self.summary.insert(name.into(), rounded(value));
        }
    }

    fn add_shares(&mut self, world: &World, subgroups: &[Subgroup]) {
        let ledger = &world.ledger;
        let last = |subgroup: &Subgroup| subgroup.bins.iter().rposition(|bin| bin.published > 0.0);
        let end = subgroups.iter().filter_map(last).max().map_or(0, |last| last + 1);
        let errors: Vec<f64> = (shares::windows(&world.scenario().measure, end).into_iter())
            .flat_map(|window| subgroups.iter().map(move |s| Tally::over(&s.bins, window.clone())))
            .filter_map(|tally| tally.error())
            .collect();
        self.add("share_error", errors.iter().sum::<f64>() / errors.len() as f64);
        let worst = subgroups.iter().filter_map(|subgroup| subgroup.worst_error);
        self.add("worst_share_error", worst.fold(f64::NAN, f64::max));
        self.add("cumulative_error", self.series.cumulative_error.last().copied().unwrap_or(0.0));
        self.add("published", ledger.sources.iter().map(|s| s.published_at.len() as f64).sum());
        self.add("delivered", ledger.readings.iter().map(Reading::delivered).sum::<u64>() as f64);
        self.add("missed", ledger.readings.iter().map(Reading::missed).sum::<u64>() as f64);
        if !ledger.latency.is_empty() {
            self.add("latency_mean_ms", ledger.latency.mean() / 1e3);
            self.add("latency_p50_ms", ledger.latency.value_at_quantile(0.5) as f64 / 1e3);
            self.add("latency_p99_ms", ledger.latency.value_at_quantile(0.99) as f64 / 1e3);
        }
    }

    fn add_costs(&mut self, world: &World) {
        let traffic: Vec<_> =
            world.hosts("all").into_iter().map(|host| world.traffic(host)).collect();
        let sent_bytes: f64 = traffic.iter().map(|traffic| traffic.sent_bytes as f64).sum();
        let tracks = world.ledger.readings.iter().flat_map(|reading| reading.tracks.values());
        self.add("packets_sent", traffic.iter().map(|traffic| traffic.sent_packets as f64).sum());
        self.add("bytes_sent", sent_bytes);
        self.add(
            "bytes_per_byte_delivered",
            sent_bytes / tracks.map(|t| t.bytes as f64).sum::<f64>(),
        );

        let step = step(world.scenario());
        let skipped = world.scenario().measure.from.0.div_duration_f64(step).ceil() as usize;
        let measured = world.samples.get(skipped..).unwrap_or_default();
        let [first, later @ .., last] = measured else { return };
        let node_steps: usize =
            last.running + later.iter().map(|sample| sample.running).sum::<usize>();
        let node_seconds = node_steps as f64 * step.as_secs_f64();
        let packets = (last.sent_packets - first.sent_packets) as f64;
        self.add("packets_per_node_second", packets / node_seconds);
        let copies = (last.copies.0 - first.copies.0, last.copies.1 - first.copies.1);
        self.add("copies_per_delivery", copies.0 as f64 / copies.1 as f64);
        let memory: f64 = measured[1..].iter().map(|sample| sample.memory_bytes as f64).sum();
        self.add("memory_mean_bytes", (memory / node_steps as f64).round());
        let peaks = measured.iter().map(|sample| sample.memory_bytes_max as f64);
        self.add("memory_max_bytes", peaks.fold(0.0, f64::max));
    }

    /// Adds what the network and the nodes dropped, for each reason that occurred.
    fn add_losses(&mut self, world: &World) {
        let losses = world.network.losses;
        let hosts = world.hosts("all");
        let network = [
            ("lost", losses.lost),
            ("queue_full", losses.queue_full),
            ("too_large", losses.too_large),
        ];
        let network = network.map(|(name, count)| (format!("packets_{name}"), count));
        let nodes = DropReason::ALL.iter().map(|&reason| {
            let count = hosts.iter().map(|&host| world.drops(host).get(reason)).sum();
            (format!("drops_{}", reason.name()), count)
        });
        for (name, count) in network.into_iter().chain(nodes).filter(|&(_, count)| count > 0) {
            self.add(&name, count as f64);
        }
    }
}

/// Tallies each subscription into its subgroup, and holds it to the share that is expected.
fn subgroups(world: &mut World) -> Vec<Subgroup> {
    let (now, from) = (Instant::at(world.now()), world.scenario().measure.from.0);
    let tolerance = world.scenario().expect.share_within.map_or(f64::MAX, |within| within.0);
    let mut order: Vec<usize> = (0..world.ledger.readings.len()).collect();
    order.sort_by_key(|&index| world.ledger.readings[index].host);
    let mut subgroups: Vec<Subgroup> = Vec::new();
    for index in order {
        let reading = &world.ledger.readings[index];
        let place = subgroups.iter().position(|known| known.name == reading.subgroup);
        let place = place.unwrap_or_else(|| {
            let (name, bins) = (reading.subgroup.clone(), vec![Tally::default(); bin_of(now) + 1]);
            subgroups.push(Subgroup { name, readings: Vec::new(), bins, worst_error: None });
            subgroups.len() - 1
        });
        let subgroup = &mut subgroups[place];
        let tallies = shares::tallies(&world.ledger, reading, now);
        subgroup.readings.push(index);
        subgroup.bins.iter_mut().zip(&tallies).for_each(|(sum, &tally)| *sum += tally);

        let group_start = world.ledger.readings[subgroup.readings[0]].owed_from();
        let throughout =
            reading.ended_at.is_none() && reading.started_at <= group_start.max(Instant::at(from));
        let tally = Tally::over(&tallies, bins(from)..usize::MAX);
        let Some(error) = tally.error().filter(|_| throughout) else { continue };
        subgroup.worst_error = Some(error.max(subgroup.worst_error.unwrap_or(0.0)));
        if error > tolerance {
            let Tally { published, wanted, delivered } = tally;
            let detail = format!("{delivered} of {published} messages came, not about {wanted:.0}");
            world.ledger.violate(now, index, Promise::FairShare, &detail);
        }
    }
    subgroups
}

impl Subgroup {
    fn report(&self, world: &World) -> SubgroupReport {
        let readings = || self.readings.iter().map(|&index| &world.ledger.readings[index]);
        let mut hosts: Vec<_> = readings().map(|reading| reading.host).collect();
        hosts.dedup();
        let tally = Tally::over(&self.bins, bins(world.scenario().measure.from.0)..usize::MAX);
        SubgroupReport {
            name: self.name.clone(),
            subscriptions: self.readings.len(),
            target: tally.target().map(rounded),
            share: tally.share().map(rounded),
            worst_error: self.worst_error.map(rounded),
            delivered: readings().map(Reading::delivered).sum(),
            missed: readings().map(Reading::missed).sum(),
            packets_received: hosts.iter().map(|&host| world.traffic(host).received_packets).sum(),
        }
    }
}

/// To six decimals, and never a negative zero.
fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6 + 0.0
}
