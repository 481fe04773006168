//! What the control plane shows of itself: its peers, its streams, and those just left.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::plans::class_of;
use super::stream::Stream;
use super::{Control, PeerStatus, StreamStatus, SubgroupStatus};
use crate::types::{Instant, Share, Step, StreamCounters, StreamId, StreamName};

/// How long a stream stays in the status after it was left, so that a short run can be looked at.
const LINGER: Duration = Duration::from_secs(30);
const DEPARTED_MAX: usize = 256;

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

    pub(super) fn expire(&mut self, now: Instant) {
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
            let member = known.iter().find(|member| member.subgroup == class_of(group));
            let peer = member.and_then(|member| self.peers.get(member.id));
            let zone = peer.map_or(&self.config.zone, |peer| &peer.zone).clone();
            SubgroupStatus { zone, share: group.step.share(), size: group.size, weight }
        };
        let me = self.stream_shape(stream).me;
        let only_publish =
            known.iter().chain([&me]).filter(|m| m.subgroup.step == Step::NONE).count();
        Some(StreamStatus {
            name,
            members: groups.iter().fold(only_publish as u32, |sum, g| sum.saturating_add(g.size)),
            share: stream.readers.iter().map(|reader| reader.share).max().unwrap_or(Share::NONE),
            observed_share: stream.meter.observed_share(self.now, stream),
            subgroups: groups.iter().zip(self.weights_of(stream, &groups)).map(subgroup).collect(),
            counters: stream.counters.clone(),
        })
    }
}
