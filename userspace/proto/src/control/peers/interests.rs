//! Keeping each peer up to date on this node's interests: the streams that it is in, and how.
//!
//! Every change gets the next version, and replaces the earlier entry for its stream. A peer is
//! sent the entries after the version that it has, and acknowledges in its greetings. So the cost
//! follows the changes, not the number of streams. That a member starts or stops publishing matters
//! only to its stream's subscribers, and the other peers hear of it with their next packet.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use crate::tuning::control_memory::{DEPARTURE_BYTES, INTEREST_BYTES};
use crate::tuning::peers::INTEREST_PACKETS_IN_FLIGHT;
use crate::types::StreamId;
use crate::wire::Writer;
use crate::wire::control::{Interest, Message};

/// This node's interests, by version.
#[derive(Default)]
pub(crate) struct InterestLog {
    version: u64,
    entries: BTreeMap<u64, Interest>,
    versions: FxHashMap<StreamId, u64>,
    /// The entries that say that a stream was left, oldest first.
    departures: VecDeque<Departure>,
}

struct Departure {
    version: u64,
    stream: StreamId,
}

const _: () = assert!(size_of::<Departure>() <= DEPARTURE_BYTES);
const _: () = assert!(2 * size_of::<(u64, Interest, StreamId, u64)>() <= INTEREST_BYTES);

impl InterestLog {
    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    /// What this node last stated of a stream.
    pub(crate) fn get(&self, stream: StreamId) -> Option<&Interest> {
        self.entries.get(self.versions.get(&stream)?)
    }

    pub(super) fn put(&mut self, stream: StreamId, interest: Interest) {
        self.version += 1;
        if let Some(old) = self.versions.insert(stream, self.version) {
            self.entries.remove(&old);
        }
        if !interest.has(Interest::MEMBER) {
            self.departures.push_back(Departure { version: self.version, stream });
        }
        self.entries.insert(self.version, interest);
    }

    /// Forgets the departures up to the version that every peer has acknowledged, which is `None`
    /// if there is no peer.
    pub(super) fn forget_departures(&mut self, acknowledged: Option<u64>) {
        let acknowledged = acknowledged.unwrap_or(self.version);
        while let Some(left) = self.departures.pop_front_if(|left| left.version <= acknowledged) {
            if self.entries.remove(&left.version).is_some() {
                self.versions.remove(&left.stream);
            }
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.entries.len() * INTEREST_BYTES + self.departures.len() * DEPARTURE_BYTES
    }
}

/// How far one peer and this node have come with each other's interests.
#[derive(Default)]
pub(crate) struct InterestSync {
    /// The version of the peer's interests that this node has.
    received: u64,
    /// The version of this node's interests that the peer has, and the one that is on its way.
    acknowledged: u64,
    sent: u64,
    packets_in_flight: u8,
    /// The latest version of this node's interests that the peer had, at a moment when this node
    /// had all of the peer's.
    synced: Option<u64>,
    /// The peer was synced, and no change since concerns it. Any packet to the peer ends that.
    excused: bool,
}

impl InterestSync {
    pub(crate) fn received(&self) -> u64 {
        self.received
    }

    pub(super) fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    pub(super) fn synced(&self) -> Option<u64> {
        self.synced
    }

    pub(super) fn is_excused(&self) -> bool {
        self.excused
    }

    /// Lets the next change wait for a packet that goes anyway, if the peer has all before it.
    pub(super) fn excuse_if_synced(&mut self, log: &InterestLog) {
        self.excused |= self.synced == Some(log.version);
    }

    pub(super) fn end_excuse(&mut self) {
        self.excused = false;
    }

    pub(super) fn has_news(&self, log: &InterestLog) -> bool {
        self.sent < log.version && self.packets_in_flight < INTEREST_PACKETS_IN_FLIGHT
    }

    /// Whether the peer has yet to acknowledge a change that cannot wait.
    pub(super) fn is_behind(&self, log: &InterestLog) -> bool {
        self.acknowledged < log.version && !self.excused
    }

    /// Takes all that is unacknowledged for lost.
    pub(super) fn rewind(&mut self) {
        (self.sent, self.packets_in_flight) = (self.acknowledged, 0);
    }

    /// Writes as many of the next changes as fit.
    pub(super) fn write_news(&mut self, log: &InterestLog, writer: &mut Writer<'_>) {
        let Some(mut room) = writer.room().checked_sub(Interest::FRAME_BYTES_MAX) else { return };
        let (mut to, mut changes) = (log.version, Vec::new());
        for (&version, interest) in log.entries.range(self.sent + 1..) {
            let Some(left) = room.checked_sub(interest.bytes_max()) else {
                to = version - 1;
                break;
            };
            room = left;
            changes.push(interest.clone());
        }
        if to > self.sent && (Message::Interests { from: self.sent, to, changes }).write(writer) {
            self.sent = to;
            self.packets_in_flight += 1;
        }
    }

    /// Whether the peer's changes after the version `from`, up to `to`, are the next to apply. If
    /// so, they count as received.
    pub(super) fn accept(&mut self, from: u64, to: u64) -> bool {
        let follows = from <= self.received && self.received < to;
        if follows {
            self.received = to;
        }
        follows
    }

    /// The peer has `ours` of this node's versions, and is at `theirs` of its own. True if that
    /// acknowledges something new.
    pub(super) fn note_versions(&mut self, log: &InterestLog, ours: u64, theirs: u64) -> bool {
        let acknowledged = ours.min(log.version);
        let advanced = acknowledged > self.acknowledged;
        if advanced {
            (self.acknowledged, self.sent) = (acknowledged, self.sent.max(acknowledged));
            let later_packets = self.packets_in_flight.saturating_sub(1);
            self.packets_in_flight = if self.sent == acknowledged { 0 } else { later_packets };
        }
        if self.received >= theirs {
            self.synced = self.synced.max(Some(acknowledged));
        }
        advanced
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::interest;

    #[test]
    fn a_change_is_sent_until_it_is_acknowledged_and_a_departure_is_then_forgotten() {
        let (mut log, mut sync) = (InterestLog::default(), InterestSync::default());
        log.put(StreamId(1), interest("s", Interest::MEMBER));
        log.put(StreamId(1), interest("s", 0));
        sync.write_news(&log, &mut Writer::new(&mut [0; 100]));
        assert!(!sync.has_news(&log) && sync.is_behind(&log));
        sync.rewind();
        assert!(sync.has_news(&log));

        assert!(sync.note_versions(&log, 2, 0));
        assert_eq!((sync.is_behind(&log), sync.synced()), (false, Some(2)));
        log.forget_departures(Some(sync.acknowledged()));
        assert_eq!(log.memory_bytes(), 0);
    }

    #[test]
    fn a_peers_changes_apply_only_without_a_gap() {
        let mut sync = InterestSync::default();
        let accepted = [(1, 2), (0, 2), (0, 2), (1, 3)].map(|(from, to)| sync.accept(from, to));
        assert_eq!(accepted, [false, true, false, true]);
    }
}
