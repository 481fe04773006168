//! What one subscription has been given.

use std::collections::BTreeMap;
use std::time::Duration;

use gravicast_proto::{Delivery, Instant, Pattern, Share, SubscribeOptions};

use super::promise::Promise;
use crate::host_id::HostId;

/// A subscription is owed the messages published from this long after its node reported it ready.
/// That gives a publisher outside the node's view the time to hear of the subscription.
const GRACE: Duration = Duration::from_secs(1);

/// A subscription that is not ready after this long is owed messages all the same.
const READY_WAIT_MAX: Duration = Duration::from_secs(5);

/// The record of one subscription, from its start to its end.
#[derive(Debug, Clone)]
pub struct Reading {
    /// The subscriber's host.
    pub host: HostId,
    /// The name of the subgroup that the report counts the subscription in.
    pub subgroup: String,
    /// The streams that were subscribed to.
    pub pattern: Pattern,
    /// The options with which the subscription began.
    pub options: SubscribeOptions,
    /// When the subscription began.
    pub started_at: Instant,
    /// When the node reported that its peers knew of the subscription.
    pub ready_at: Option<Instant>,
    /// When the subscription ended, or its node stopped.
    pub ended_at: Option<Instant>,
    /// Each later change of the share, with its time.
    pub share_changes: Vec<(Instant, Share)>,
    /// What came from each publisher, by the publisher's index in [`super::Ledger::sources`].
    pub tracks: BTreeMap<usize, Track>,
    /// Messages delivered, by the [`super::BIN`] in which they were published.
    pub(crate) bins: Vec<u32>,
    /// When a message was last delivered.
    pub(crate) delivered_at: Option<Instant>,
    /// The longest measured time between two deliveries.
    pub(crate) longest_pause: Option<Duration>,
}

impl Reading {
    pub(crate) fn new(
        host: HostId,
        subgroup: String,
        pattern: Pattern,
        options: SubscribeOptions,
        started_at: Instant,
    ) -> Self {
        Self {
            host,
            subgroup,
            pattern,
            options,
            started_at,
            ready_at: None,
            ended_at: None,
            share_changes: Vec::new(),
            tracks: BTreeMap::new(),
            bins: Vec::new(),
            delivered_at: None,
            longest_pause: None,
        }
    }

    /// Notes the pause that a delivery ends. The part of it before `measure_from` does not count.
    pub(super) fn note_delivery(&mut self, now: Instant, measure_from: Instant) {
        if let Some(last) = self.delivered_at.replace(now).filter(|_| now >= measure_from) {
            self.longest_pause = self.longest_pause.max(Some(now - last.max(measure_from)));
        }
    }

    /// The messages delivered.
    pub fn delivered(&self) -> u64 {
        self.tracks.values().map(|track| track.delivered).sum()
    }

    /// The messages that the subscriber was told it had missed.
    pub fn missed(&self) -> u64 {
        self.tracks.values().map(|track| track.missed).sum()
    }

    /// Whether the subscription has always asked for every message.
    pub fn is_full(&self) -> bool {
        let all = |share: Share| share == Share::ALL;
        all(self.options.share)
            && self.options.max_rate.is_none()
            && self.share_changes.iter().all(|&(_, share)| all(share))
    }

    /// The share that the subscription asked for at `time`.
    pub fn share_at(&self, time: Instant) -> Share {
        let change = self.share_changes.iter().rfind(|&&(at, _)| at <= time);
        change.map_or(self.options.share, |&(_, share)| share)
    }

    /// Messages published from this time on are owed to the subscription.
    pub fn owed_from(&self) -> Instant {
        self.ready_at.unwrap_or(Instant::NEVER).min(self.started_at + READY_WAIT_MAX) + GRACE
    }
}

/// What one subscription has had from one publisher.
#[derive(Debug, Clone, Default)]
pub struct Track {
    /// Messages delivered.
    pub delivered: u64,
    /// The bytes of the delivered messages.
    pub bytes: u64,
    /// Messages reported as missed.
    pub missed: u64,
    /// The first message that was delivered or reported as missed; `None` until a delivery.
    pub first: Option<u64>,
    /// One past the highest message delivered.
    pub next: u64,
    /// A bit for each message delivered.
    seen: Vec<u64>,
}

impl Track {
    /// Whether message `sequence` was delivered.
    pub fn has(&self, sequence: u64) -> bool {
        self.seen.get(sequence as usize / 64).is_some_and(|word| word >> (sequence % 64) & 1 == 1)
    }

    /// Counts a delivery whose messages are known to have been published. Returns the promise that
    /// the delivery breaks, if any, with the details.
    pub(super) fn record(
        &mut self,
        delivery: &Delivery<'_>,
        ordered: bool,
        full: bool,
    ) -> Option<(Promise, String)> {
        self.missed += delivery.missed;
        if delivery.count == 0 {
            return None;
        }
        let (start, end) = (delivery.sequence, delivery.sequence + u64::from(delivery.count));
        let first = *self.first.get_or_insert(start.saturating_sub(self.missed));
        let accounted = first + self.delivered + self.missed;
        let broken = if let Some(again) = (start..end).find(|&sequence| self.has(sequence)) {
            Some((Promise::AtMostOnce, format!("message {again} came twice")))
        } else if ordered && start < self.next {
            Some((Promise::InOrder, format!("message {start} came after {}", self.next - 1)))
        } else if ordered && full && accounted != start {
            let detail = format!("message {start} came when {accounted} were delivered or counted");
            Some((Promise::MissedCounted, detail))
        } else {
            None
        };
        self.first = Some(first.min(start));
        self.next = self.next.max(end);
        self.delivered += u64::from(delivery.count);
        self.seen.resize(self.next.div_ceil(64) as usize, 0);
        (start..end).for_each(|sequence| self.seen[sequence as usize / 64] |= 1 << (sequence % 64));
        broken
    }
}
