//! Shares received against shares asked for, counted by when each message was published.

use std::iter::Sum;
use std::ops::{AddAssign, Range};
use std::time::Duration;

use gravicast_proto::Instant;

use crate::ledger::{BIN, Ledger, Reading, bin_of};
use crate::scenario::Measure;

/// A message published this close to a subscription's end may still be on its way, so it does not
/// count. If the publishers' longest deadline is shorter, that deadline is used instead.
const IN_FLIGHT: Duration = Duration::from_secs(2);

/// Counts of messages, in which a message counts once for each subscription to its stream.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Tally {
    pub(super) published: f64,
    /// How many of the published messages the subscriptions' shares ask for.
    pub(super) wanted: f64,
    pub(super) delivered: f64,
}

impl Tally {
    pub(super) fn share(&self) -> Option<f64> {
        (self.published > 0.0).then(|| self.delivered / self.published)
    }

    pub(super) fn target(&self) -> Option<f64> {
        (self.published > 0.0).then(|| self.wanted / self.published)
    }

    pub(super) fn error(&self) -> Option<f64> {
        Some((self.share()? - self.target()?).abs())
    }

    /// The sum of `bins[range]`, where the range may reach past the last bin.
    pub(super) fn over(bins: &[Self], range: Range<usize>) -> Self {
        bins.iter().take(range.end).skip(range.start).copied().sum()
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.published += other.published;
        self.wanted += other.wanted;
        self.delivered += other.delivered;
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut sum = Self::default();
        tallies.for_each(|tally| sum += tally);
        sum
    }
}

/// A subscription's tally for each bin up to `now`. A bin in which nothing was owed is empty.
pub(super) fn tallies(ledger: &Ledger, reading: &Reading, now: Instant) -> Vec<Tally> {
    let sources: Vec<_> =
        ledger.matching(&reading.pattern).iter().map(|&s| &ledger.sources[s]).collect();
    let in_flight = sources.iter().map(|source| source.deadline).max().unwrap_or_default();
    let end = bin_of(reading.ended_at.unwrap_or(now) - in_flight.min(IN_FLIGHT));
    let mut tallies = vec![Tally::default(); bin_of(now) + 1];
    let start = bin_of(reading.owed_from()) + 1;
    for (bin, tally) in tallies.iter_mut().enumerate().take(end).skip(start) {
        let (from, until) = (Instant::at(BIN * bin as u32), Instant::at(BIN * (bin as u32 + 1)));
        // A message that is on its way when the share changes may be delivered by the old share or
        // by the new, so its bin proves nothing.
        if reading.share_at(from) != reading.share_at(until + in_flight.min(IN_FLIGHT)) {
            continue;
        }
        let most = reading
            .options
            .max_rate
            .map_or(f64::MAX, |rate| f64::from(rate.get()) * BIN.as_secs_f64());
        for source in &sources {
            let published = (source.published_before(until) - source.published_before(from)) as f64;
            tally.published += published;
            tally.wanted += (published * reading.share_at(from).fraction()).min(most);
        }
        tally.delivered = reading.bins.get(bin).copied().unwrap_or(0).into();
    }
    tallies
}

/// A length of time in bins, to the nearest.
pub(super) fn bins(time: Duration) -> usize {
    time.div_duration_f64(BIN).round() as usize
}

/// The windows of `share_error` up to the bin `end`. Each stretch between two skips is cut into
/// windows from its start. A remainder shorter than a window is left out, unless no window fits.
pub(super) fn windows(measure: &Measure, end: usize) -> Vec<Range<usize>> {
    let length = bins(measure.window.0).max(1);
    let skips: Vec<_> = measure.skip.iter().map(|[from, to]| bins(from.0)..bins(to.0)).collect();
    let mut windows = Vec::new();
    let mut start = bins(measure.from.0);
    while start + length <= end {
        match skips.iter().find(|skip| skip.start < start + length && start < skip.end) {
            Some(skip) => start = skip.end,
            None => {
                windows.push(start..start + length);
                start += length;
            }
        }
    }
    if windows.is_empty() {
        windows.push(bins(measure.from.0)..end);
    }
    windows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_leave_out_the_start_and_the_skips() {
        let measure = toml::from_str("from = '20s'\nskip = [['43.5s', '63.5s']]").unwrap();
        assert_eq!(windows(&measure, 170), [40..60, 60..80, 127..147, 147..167]);
    }
}
