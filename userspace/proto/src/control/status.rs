//! What the control plane shows of itself, and the look that it takes at each stream every second.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::plans::class_of;
use super::stream::Stream;
use super::{Control, PeerStatus, StreamStatus, SubgroupStatus};
use crate::{Instant, Share, Step, StreamCounters, StreamId, StreamName};

/// How long a stream stays in the status after it was left, so that a short run can be looked at.
const LINGER: Duration = Duration::from_secs(30);
const DEPARTED_MAX: usize = 256;

/// What a second with traffic leaves of the earlier ones in the observed share.
const DECAY: f64 = 0.7;

/// Measures the observed share.
#[derive(Clone, Copy)]
pub(super) struct Meter {
    /// At the last sample: settled, published, received, delivered.
    totals: [u64; 4],
    offered: f64,
    taken: f64,
    /// When other nodes' messages last came by.
    pub(super) active_at: Option<Instant>,
}

fn totals(counters: &StreamCounters) -> [u64; 4] {
    let received = counters.pushed.get() + counters.repaired.get();
    [counters.settled.get(), counters.published.get(), received, counters.delivered.get()]
}

impl Meter {
    pub(super) fn new(counters: &StreamCounters) -> Self {
        Self { totals: totals(counters), offered: 0.0, taken: 0.0, active_at: None }
    }

    /// The meter with what has happened on `stream` since, and how many messages that was.
    fn sampled(mut self, now: Instant, stream: &Stream) -> (Self, u64) {
        let before = std::mem::replace(&mut self.totals, totals(&stream.counters));
        let [settled, published, received, delivered] =
            std::array::from_fn(|at| self.totals[at].saturating_sub(before[at]));
        if settled > 0 {
            self.active_at = Some(now);
        }
        if settled + published + delivered > 0 && !stream.readers.is_empty() {
            // Deliveries are counted once for each subscription, so they tell only of a lone one.
            let taken = match stream.readers.len() {
                1 => delivered as f64,
                _ => received as f64 + published as f64 * stream.share().fraction(),
            };
            self.offered = self.offered * DECAY + (settled + published) as f64;
            self.taken = self.taken * DECAY + taken;
        }
        (self, settled + published)
    }
}

/// The streams that were left lately.
#[derive(Default)]
pub(super) struct Departed {
    statuses: BTreeMap<StreamId, (Instant, StreamStatus)>,
    order: VecDeque<(Instant, StreamId)>,
}

impl Departed {
    pub(super) fn put(&mut self, now: Instant, id: StreamId, status: StreamStatus) {
        self.statuses.insert(id, (now, status));
        self.order.push_back((now, id));
        self.expire(now);
    }

    /// The counters for a stream that is joined: its old ones, if it was left lately.
    pub(super) fn take(&mut self, id: StreamId) -> Arc<StreamCounters> {
        self.statuses.remove(&id).map(|(_, status)| status.counters).unwrap_or_default()
    }

    fn expire(&mut self, now: Instant) {
        while let Some(&(at, id)) = self.order.front()
            && (now - at > LINGER || self.order.len() > DEPARTED_MAX)
        {
            self.order.pop_front();
            if self.statuses.get(&id).is_some_and(|status| status.0 == at) {
                self.statuses.remove(&id);
            }
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.statuses.len() * (2 * size_of::<StreamStatus>() + size_of::<StreamCounters>())
    }
}

impl Control {
    /// The name of a stream that this node is in, or has just left.
    pub fn stream_name(&self, stream: StreamId) -> Option<&StreamName> {
        match self.streams.get(&stream) {
            Some(stream) => stream.name.as_ref(),
            None => self.departed.statuses.get(&stream).map(|(_, status)| &status.name),
        }
    }

    /// The contacts, in order of id.
    pub fn peers(&self) -> Vec<PeerStatus> {
        let peers = self.peers.ring().iter().filter_map(|member| self.peers.get(member.id));
        let status = |peer: &super::peers::Peer| PeerStatus {
            id: peer.contact.id,
            address: peer.contact.address,
            zone: peer.zone.clone(),
            round_trip: peer.health.round_trip.unwrap_or(peer.contact.round_trip),
            packet_bytes: peer.contact.packet_bytes,
            suspect: peer.contact.suspect,
        };
        peers.map(status).collect()
    }

    /// The streams that this node is in or has just left, in order of name.
    pub fn streams(&self) -> Vec<StreamStatus> {
        let current =
            self.streams.iter().filter_map(|(&id, stream)| self.stream_status(id, stream));
        let departed = self.departed.statuses.values().map(|(_, status)| status.clone());
        let mut streams: Vec<_> = current.chain(departed).collect();
        streams.sort_unstable_by(|one, other| one.name.cmp(&other.name));
        streams
    }

    pub(super) fn stream_status(&self, id: StreamId, stream: &Stream) -> Option<StreamStatus> {
        let name = stream.name.clone()?;
        let (groups, known) = (self.groups(id, stream), self.rosters.members(id));
        let subgroup = |(group, weight)| {
            let member = known.iter().find(|member| member.class == class_of(group));
            let peer = member.and_then(|member| self.peers.get(member.id));
            let zone = peer.map_or(&self.config.zone, |peer| &peer.zone).clone();
            SubgroupStatus { zone, share: group.step.share(), size: group.size, weight }
        };
        let me = self.stream_shape(stream).me;
        let only_publish = known.iter().chain([&me]).filter(|m| m.class.step == Step::NONE).count();
        let (meter, _) = stream.meter.sampled(self.now, stream);
        Some(StreamStatus {
            name,
            members: groups.iter().fold(only_publish as u32, |sum, g| sum.saturating_add(g.size)),
            share: stream.readers.iter().map(|reader| reader.share).max().unwrap_or(Share::NONE),
            observed_share: (meter.offered > 0.0).then(|| (meter.taken / meter.offered).min(1.0)),
            subgroups: groups.iter().zip(self.weights_of(stream, &groups)).map(subgroup).collect(),
            counters: stream.counters.clone(),
        })
    }

    pub(super) fn sweep_streams(&mut self) {
        let mut busy = Vec::new();
        for (&id, stream) in &mut self.streams {
            let (meter, messages) = stream.meter.sampled(self.now, stream);
            stream.meter = meter;
            stream.view.expire(self.now);
            if messages > 0 && !stream.publishers.is_empty() {
                busy.push((id, messages));
            }
        }
        busy.into_iter().for_each(|(id, messages)| self.start_polling(id, messages));
        self.departed.expire(self.now);
    }
}
