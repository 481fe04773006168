//! The simulator's own record of every message, and its check of what subscribers are promised.

mod promise;
mod reading;
mod source;
mod timetable;

use std::collections::BTreeMap;
use std::time::Duration;

use gravicast_proto::{
    Delivery, Instant, OriginId, Pattern, Refusal, StreamId, StreamName, messages,
};
use hdrhistogram::Histogram;
use rustc_hash::FxHashMap;

use crate::host_id::HostId;
pub use promise::{Promise, Violation};
pub use reading::{Reading, Track};
pub use source::Source;
pub(crate) use timetable::RATE_MAX;

/// The length of a bin, which is the finest stretch of time that shares are counted over.
pub(crate) const BIN: Duration = Duration::from_millis(500);

/// One fault tends to break a promise over and over, so only this many violations are kept.
const VIOLATIONS_MAX: usize = 20;

/// All that was published and delivered.
#[derive(Debug)]
pub struct Ledger {
    /// Every publisher so far, in order of opening.
    pub sources: Vec<Source>,
    /// Every subscription so far, in order of starting.
    pub readings: Vec<Reading>,
    /// The first promises that were broken.
    pub violations: Vec<Violation>,
    /// The publishers and subscriptions that a node refused, each with the reason.
    pub refusals: Vec<String>,
    latency: Histogram<u64>,
    /// Only messages published from this time on count towards the latency, and only the time
    /// from then on counts towards a pause.
    measure_from: Instant,
    host_names: Vec<String>,
    /// Each origin's index in `sources`.
    origins: FxHashMap<OriginId, usize>,
    /// The indices in `sources` of each stream's publishers.
    streams: BTreeMap<StreamName, Vec<usize>>,
    /// A buffer in which a message is made again, to be compared with the delivered bytes.
    expected: Vec<u8>,
}

impl Ledger {
    pub(crate) fn new(host_names: Vec<String>, measure_from: Instant) -> Self {
        Self {
            sources: Vec::new(),
            readings: Vec::new(),
            violations: Vec::new(),
            refusals: Vec::new(),
            latency: Histogram::new(3).expect("three digits are within the histogram's range"),
            measure_from,
            host_names,
            origins: FxHashMap::default(),
            streams: BTreeMap::new(),
            expected: Vec::new(),
        }
    }

    pub(crate) fn add_source(&mut self, source: Source) -> usize {
        let index = self.sources.len();
        self.origins.insert(source.origin, index);
        self.streams.entry(source.stream.clone()).or_default().push(index);
        self.sources.push(source);
        index
    }

    pub(crate) fn host_name(&self, host: HostId) -> &str {
        &self.host_names[host.0]
    }

    /// The microseconds from a message's publishing to each of its deliveries.
    pub(crate) fn latency(&self) -> &Histogram<u64> {
        &self.latency
    }

    /// Passes on a node's answer to a new publisher or subscription, and records a refusal.
    pub(crate) fn unless_refused<T>(
        &mut self,
        host: HostId,
        stream: &str,
        answer: Result<T, Refusal>,
    ) -> Option<T> {
        if let Err(refusal) = &answer {
            self.refusals.push(format!("{} on {stream}: {refusal}", self.host_name(host)));
        }
        answer.ok()
    }

    /// The indices in [`Self::sources`] of the publishers on the streams that `pattern` matches.
    pub fn matching(&self, pattern: &Pattern) -> Vec<usize> {
        if let Some(name) = pattern.exact() {
            return self.streams.get(&name).cloned().unwrap_or_default();
        }
        let streams = self.streams.iter().filter(|(name, _)| pattern.matches(name));
        streams.flat_map(|(_, sources)| sources.iter().copied()).collect()
    }

    /// Counts and checks a delivery to the subscription at `index` of [`Self::readings`].
    pub(crate) fn deliver(&mut self, now: Instant, index: usize, delivery: &Delivery<'_>) {
        if let Some((promise, detail)) = self.record(now, index, delivery) {
            self.violate(now, index, promise, &format!("of origin {}, {detail}", delivery.origin));
        }
    }

    /// Counts a delivery. Returns the promise that the delivery breaks, if any, with the details.
    fn record(
        &mut self,
        now: Instant,
        index: usize,
        delivery: &Delivery<'_>,
    ) -> Option<(Promise, String)> {
        let altered = |detail: String| Some((Promise::ByteForByte, detail));
        let reading = &mut self.readings[index];
        let Some(&source_index) = self.origins.get(&delivery.origin) else {
            return altered("which does not exist, something came".into());
        };
        let source = &self.sources[source_index];
        if !reading.tracks.contains_key(&source_index)
            && (StreamId::of(&source.stream) != delivery.stream
                || !reading.pattern.matches(&source.stream))
        {
            return altered(format!("messages of {} came unasked", source.stream));
        }
        if delivery.count > 0 {
            reading.note_delivery(now, self.measure_from);
        }
        let (ordered, full) = (!reading.options.unordered, reading.is_full());
        let track = reading.tracks.entry(source_index).or_default();
        let mut packed = messages(delivery.packed);
        for sequence in (delivery.sequence..).take(delivery.count.into()) {
            let Some(&published_at) = source.published_at.get(sequence as usize) else {
                return altered(format!("message {sequence} came before it was published"));
            };
            source.write(sequence, &mut self.expected);
            if packed.next() != Some(&self.expected) {
                return altered(format!("message {sequence} came altered"));
            }
            track.bytes += self.expected.len() as u64;
            let bin = bin_of(published_at);
            reading.bins.resize(reading.bins.len().max(bin + 1), 0);
            reading.bins[bin] += 1;
            if published_at >= self.measure_from {
                self.latency += (now - published_at).as_micros() as u64;
            }
        }
        if packed.next().is_some() {
            return altered(format!("more than the {} messages announced came", delivery.count));
        }
        track.record(delivery, ordered, full)
    }

    /// Checks that each full subscription that is still open has an exact count of what it missed,
    /// and has every message that was published from `whole_from` on. A message is owed once its
    /// deadline is a second past, unless its publisher's node stopped early.
    pub(crate) fn check_full(&mut self, now: Instant, whole_from: Instant) {
        for index in 0..self.readings.len() {
            if !self.readings[index].is_full() || self.readings[index].ended_at.is_some() {
                continue;
            }
            for source_index in self.matching(&self.readings[index].pattern) {
                if let Some((promise, detail)) =
                    self.shortfall(now, index, source_index, whole_from)
                {
                    let Source { origin, host, .. } = self.sources[source_index];
                    let detail =
                        format!("of origin {origin} on {}, {detail}", self.host_name(host));
                    self.violate(now, index, promise, &detail);
                }
            }
        }
    }

    /// The promise that was broken to the subscription at `index` about the messages of the
    /// publisher at `source_index`, if any, with the details.
    fn shortfall(
        &self,
        now: Instant,
        index: usize,
        source_index: usize,
        whole_from: Instant,
    ) -> Option<(Promise, String)> {
        let (reading, source) = (&self.readings[index], &self.sources[source_index]);
        let none = Track::default();
        let track = reading.tracks.get(&source_index).unwrap_or(&none);
        let published = source.published_at.len() as u64;
        let first = source.published_before(reading.owed_from());
        let due = source.published_before(now - source.deadline - Duration::from_secs(1));
        let owed = if source.cut_short { 0..0 } else { first..due };
        let absent_from = |from: u64| {
            let mut absent = (owed.start.max(from)..owed.end).filter(|&it| !track.has(it));
            absent.next().map_or((0, 0), |first| (first, 1 + absent.count() as u64))
        };
        let (example, absent) = absent_from(0);
        if track.missed < absent || track.delivered + track.missed > published {
            let (missed, delivered) = (track.missed, track.delivered);
            let detail = format!(
                "{missed} were reported missed and {delivered} of {published} came, \
                 with {absent} overdue from message {example} on"
            );
            return Some((Promise::MissedCounted, detail));
        }
        let (example, absent) = absent_from(source.published_before(whole_from));
        (absent > 0)
            .then(|| (Promise::Whole, format!("{absent} never came, from message {example} on")))
    }

    /// Records that `promise` was broken to the subscription at `index` of [`Self::readings`].
    pub(crate) fn violate(&mut self, now: Instant, index: usize, promise: Promise, detail: &str) {
        if self.violations.len() < VIOLATIONS_MAX {
            let reading = &self.readings[index];
            let detail =
                format!("{} on {}: {detail}", self.host_name(reading.host), reading.pattern);
            self.violations.push(Violation {
                promise,
                seconds: now.uptime().as_secs_f64(),
                detail,
            });
        }
    }
}

/// The bin that holds `time`.
pub(crate) fn bin_of(time: Instant) -> usize {
    (time.uptime().as_millis() / BIN.as_millis()) as usize
}

#[cfg(test)]
mod tests;
