//! Sorts the subscriptions into subgroups, and compares what each received with what it asked for.

use std::ops::Range;
use std::time::Duration;

use gravicast_proto::Instant;
use serde::Serialize;

use super::figures::rounded;
use super::run::Run;
use super::shares::{self, Tally, bins};
use crate::ledger::{Promise, Reading, bin_of};

/// What the subscriptions from one line of a scenario got.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct SubgroupReport {
    /// The name of the group of nodes, followed by the stream and the share if the group has more
    /// than one `subscribe` entry.
    pub name: String,
    /// The number of subscriptions, including those that have ended.
    pub subscriptions: usize,
    /// The share asked for.
    pub target: Option<f64>,
    /// The share received.
    pub share: Option<f64>,
    /// The largest difference between the share asked for and the share received, among the
    /// subscriptions that lasted through the whole measured time.
    pub worst_error: Option<f64>,
    /// Messages delivered in the whole run.
    pub delivered: u64,
    /// Messages reported as missed in the whole run.
    pub missed: u64,
    /// Packets that reached the subscribers' hosts in the whole run.
    pub packets_received: u64,
}

/// The subscriptions that stem from one line of a scenario.
pub(super) struct Subgroup {
    name: String,
    /// The subscriptions' indices in the ledger's `readings`.
    readings: Vec<usize>,
    /// The sum of the subscriptions' tallies, for each bin of time.
    bins: Vec<Tally>,
    worst_error: Option<f64>,
    longest_pause: Option<Duration>,
}

/// Adds each subscription's tallies to its subgroup. A subscription whose share is further from its
/// target than the scenario allows gets a violation in the ledger.
pub(super) fn subgroups(run: &mut Run<'_>) -> Vec<Subgroup> {
    let (now, from) = (run.end, run.scenario.measure.from.0);
    let tolerance = run.scenario.expect.share_within.map_or(f64::MAX, |within| within.0);
    let mut order: Vec<usize> = (0..run.ledger.readings.len()).collect();
    order.sort_by_key(|&index| run.ledger.readings[index].host);
    let mut subgroups: Vec<Subgroup> = Vec::new();
    for index in order {
        let reading = &run.ledger.readings[index];
        let place = subgroups.iter().position(|known| known.name == reading.subgroup);
        let place = place.unwrap_or_else(|| {
            let (name, bins) = (reading.subgroup.clone(), vec![Tally::default(); bin_of(now) + 1]);
            subgroups.push(Subgroup {
                name,
                readings: Vec::new(),
                bins,
                worst_error: None,
                longest_pause: None,
            });
            subgroups.len() - 1
        });
        let subgroup = &mut subgroups[place];
        let tallies = shares::tallies(run.ledger, reading, now);
        subgroup.readings.push(index);
        subgroup.bins.iter_mut().zip(&tallies).for_each(|(sum, &tally)| *sum += tally);

        let group_start = run.ledger.readings[subgroup.readings[0]].owed_from();
        let throughout =
            reading.ended_at.is_none() && reading.started_at <= group_start.max(Instant::at(from));
        if throughout {
            subgroup.longest_pause = subgroup.longest_pause.max(longest_pause(run, reading));
        }
        let tally = Tally::over(&tallies, bins(from)..usize::MAX);
        let Some(error) = tally.error().filter(|_| throughout) else { continue };
        subgroup.worst_error = Some(error.max(subgroup.worst_error.unwrap_or(0.0)));
        if error > tolerance {
            let Tally { published, wanted, delivered } = tally;
            let detail = format!("{delivered} of {published} messages came, not about {wanted:.0}");
            run.ledger.violate(now, index, Promise::FairShare, &detail);
        }
    }
    subgroups
}

/// A subscription's longest pause. A pause that no delivery ended lasts until the last message was
/// published, so that a subscription that stalls for good does not look smooth.
fn longest_pause(run: &Run<'_>, reading: &Reading) -> Option<Duration> {
    let from = Instant::at(run.scenario.measure.from.0);
    let since = reading.delivered_at.unwrap_or(reading.owed_from()).max(from);
    let sources = run.ledger.matching(&reading.pattern);
    let ends = sources.iter().filter_map(|&source| run.ledger.sources[source].published_at.last());
    let unended = ends.max().filter(|&&last| last > since).map(|&last| last - since);
    reading.longest_pause.max(unended)
}

impl Subgroup {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// The subgroup's tally over a range of bins.
    pub(super) fn tally(&self, bins: Range<usize>) -> Tally {
        Tally::over(&self.bins, bins)
    }

    /// The last bin in which a message was published that the subgroup was owed.
    pub(super) fn last_busy_bin(&self) -> Option<usize> {
        self.bins.iter().rposition(|bin| bin.published > 0.0)
    }

    /// See [`SubgroupReport::worst_error`].
    pub(super) fn worst_error(&self) -> Option<f64> {
        self.worst_error
    }

    /// The longest time without a delivery at a subscription that was there throughout.
    pub(super) fn longest_pause(&self) -> Option<Duration> {
        self.longest_pause
    }

    pub(super) fn report(&self, run: &Run<'_>) -> SubgroupReport {
        let readings = || self.readings.iter().map(|&index| &run.ledger.readings[index]);
        let mut hosts: Vec<_> = readings().map(|reading| reading.host).collect();
        hosts.dedup();
        let tally = self.tally(bins(run.scenario.measure.from.0)..usize::MAX);
        SubgroupReport {
            name: self.name.clone(),
            subscriptions: self.readings.len(),
            target: tally.target().map(rounded),
            share: tally.share().map(rounded),
            worst_error: self.worst_error.map(rounded),
            delivered: readings().map(Reading::delivered).sum(),
            missed: readings().map(Reading::missed).sum(),
            packets_received: hosts.iter().map(|&host| run.traffic[host.0].received_packets).sum(),
        }
    }
}
