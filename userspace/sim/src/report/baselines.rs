//! Models of fan-out over TCP and over UDP, to set beside gossip. They are not real stacks.
//!
//! Each model sends what the run's publishers published, straight to each subscriber, over the
//! scenario's links. Every subscriber has the links to itself.
//!
//! UDP sends each message once, in a packet of its own. TCP moves a round trip at a time, with
//! slow start, a window that halves on loss, selective acknowledgements that may be lost too, and a
//! timeout that doubles. The TCP model has no handshake, and never gives up.

use std::collections::VecDeque;
use std::time::Duration;

use gravicast_proto::Instant;

use super::figures::Figures;
use super::run::Run;
use crate::host_id::HostId;
use crate::ledger::Source;
use crate::network::{Network, Progress};

/// Linux's least and greatest retransmission timeout, and its first window.
const TIMEOUT_MIN: Duration = Duration::from_millis(200);
const TIMEOUT_MAX: Duration = Duration::from_secs(120);
const FIRST_WINDOW: f64 = 10.0;

/// A payload that fits any path.
const SEGMENT_BYTES: usize = 1_220;
const TCP_HEADER_BYTES: usize = 52;
const UDP_HEADER_BYTES: usize = 28;

/// The results of one model, summed over all subscribers.
#[derive(Default)]
struct Outcome {
    owed: f64,
    delivered: f64,
    /// Delivered before the deadline.
    timely: f64,
    latency_seconds: f64,
    packets: f64,
}

/// One publisher's way to one subscriber.
struct Path<'a> {
    network: Network,
    source: &'a Source,
    to: HostId,
    end: Instant,
    outcome: &'a mut Outcome,
}

/// Adds the figures of both models.
pub(super) fn add(figures: &mut Figures, run: &Run<'_>) {
    let (ledger, end) = (&run.ledger, run.end);
    let node_seconds = run.traffic.len() as f64 * run.end.uptime().as_secs_f64();
    for name in ["tcp", "udp"] {
        let mut outcome = Outcome::default();
        let mut network = run.network.clone();
        for reading in &ledger.readings {
            for place in ledger.matching(&reading.pattern) {
                let source = &ledger.sources[place];
                outcome.owed += source.published_at.len() as f64;
                network.empty_queues();
                let mut path =
                    Path { network, source, to: reading.host, end, outcome: &mut outcome };
                if name == "tcp" {
                    path.tcp()
                } else {
                    path.udp()
                }
                network = path.network;
            }
        }
        figures.add(&format!("{name}_model_share"), outcome.delivered / outcome.owed);
        figures.add(&format!("{name}_model_share_in_time"), outcome.timely / outcome.owed);
        let latency_ms = outcome.latency_seconds * 1e3 / outcome.delivered;
        figures.add(&format!("{name}_model_latency_mean_ms"), latency_ms);
        figures
            .add(&format!("{name}_model_packets_per_node_second"), outcome.packets / node_seconds);
    }
}

/// Messages that travel together, and when they first arrived.
struct Segment {
    messages: std::ops::Range<usize>,
    arrived_at: Option<Instant>,
    acknowledged: bool,
}

impl Path<'_> {
    fn message_bytes(&self) -> usize {
        self.source.sizes.0.midpoint(self.source.sizes.1).clamp(1, SEGMENT_BYTES)
    }

    /// Sends a packet to the subscriber, or `back` to the publisher. Returns the time of its
    /// arrival, or `None` if it is dropped.
    fn send(&mut self, mut now: Instant, back: bool, bytes: usize) -> Option<Instant> {
        self.outcome.packets += 1.0;
        let ends = if back { (self.to, self.source.host) } else { (self.source.host, self.to) };
        let mut hops = 0;
        loop {
            match self.network.carry(now, ends, bytes, &mut hops) {
                Progress::Underway { at, .. } => now = at,
                Progress::Arrived => return Some(now),
                Progress::Dropped => return None,
            }
        }
    }

    fn deliver(&mut self, at: Instant, message: usize) {
        let latency = at - self.source.published_at[message];
        self.outcome.delivered += 1.0;
        self.outcome.timely += f64::from(latency <= self.source.deadline);
        self.outcome.latency_seconds += latency.as_secs_f64();
    }

    fn udp(&mut self) {
        for (message, &at) in self.source.published_at.iter().enumerate() {
            if let Some(at) = self.send(at, false, self.message_bytes() + UDP_HEADER_BYTES) {
                self.deliver(at, message);
            }
        }
    }

    fn tcp(&mut self) {
        let (mut window, mut threshold, mut timeout) = (FIRST_WINDOW, f64::MAX, TIMEOUT_MIN);
        let (mut now, mut unsent) = (Instant::START, 0);
        // The application reads in order, so a segment waits for all the segments before it.
        let (mut next_to_read, mut read_at) = (0, Instant::START);
        let mut flight: VecDeque<Segment> = VecDeque::new();
        while now < self.end {
            if flight.is_empty() {
                let Some(&next) = self.source.published_at.get(unsent) else { return };
                now = now.max(next);
            }
            let published = self.source.published_at.partition_point(|&at| at <= now);
            let open = flight.iter().filter(|segment| !segment.acknowledged).count();
            for _ in open..window as usize {
                let end = published.min(unsent + SEGMENT_BYTES / self.message_bytes());
                if end > unsent {
                    flight.push_back(Segment {
                        messages: unsent..end,
                        arrived_at: None,
                        acknowledged: false,
                    });
                    unsent = end;
                }
            }

            let (sent, answered_at) = self.round_trip(now, &mut flight, window as usize);
            for (messages, at) in
                flight.iter().map_while(|s| Some((s.messages.clone(), s.arrived_at?)))
            {
                let unread = messages.start.max(next_to_read)..messages.end;
                (next_to_read, read_at) = (next_to_read.max(messages.end), read_at.max(at));
                unread.for_each(|message| self.deliver(read_at, message));
            }
            let lost = sent.iter().any(|&index| !flight[index].acknowledged);
            while flight.pop_front_if(|segment| segment.acknowledged).is_some() {}

            if lost {
                threshold = (window / 2.0).max(2.0);
            }
            (now, window, timeout) = match answered_at {
                None => (now + timeout, 1.0, (timeout * 2).min(TIMEOUT_MAX)),
                Some(at) if lost => (at, threshold, TIMEOUT_MIN),
                Some(at) if window < threshold => (at, window + sent.len() as f64, TIMEOUT_MIN),
                Some(at) => (at, window + sent.len() as f64 / window, TIMEOUT_MIN),
            };
            window = window.min(1e4);
        }
    }

    /// Sends a window of segments. Returns their indices in `flight`, and when the last
    /// acknowledgement came.
    fn round_trip(
        &mut self,
        now: Instant,
        flight: &mut VecDeque<Segment>,
        window: usize,
    ) -> (Vec<usize>, Option<Instant>) {
        let sent: Vec<usize> =
            (0..flight.len()).filter(|&i| !flight[i].acknowledged).take(window).collect();
        let mut answered_at = None;
        for &index in &sent {
            let bytes = flight[index].messages.len() * self.message_bytes() + TCP_HEADER_BYTES;
            let Some(at) = self.send(now, false, bytes) else { continue };
            flight[index].arrived_at.get_or_insert(at);
            if let Some(at) = self.send(at, true, TCP_HEADER_BYTES) {
                answered_at = answered_at.max(Some(at));
                flight
                    .iter_mut()
                    .for_each(|segment| segment.acknowledged = segment.arrived_at.is_some());
            }
        }
        (sent, answered_at)
    }
}
