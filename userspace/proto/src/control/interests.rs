//! Keeping each peer up to date on the streams that this node is in.
//!
//! Every change gets the next version, and replaces the earlier entry for its stream. A peer is
//! sent the entries after the version that it has, and acknowledges in its greetings. So the cost
//! follows the changes, not the number of streams. That a member starts or stops publishing matters
//! only to those who read its stream, and the others hear of it with their next packet.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;

use super::Control;
use super::roster::key;
use super::view::Member;
use crate::types::{DropReason, NodeId, StreamId, ZoneId};
use crate::wire::Writer;
use crate::wire::control::{Greeting, Interest, Message, SubgroupKey};

/// The packets of changes that may be on their way to one peer.
const WINDOW_PACKETS: u8 = 8;

/// What a section of changes takes besides them, at most.
const FRAME_BYTES: usize = 22;

/// This node's interests.
#[derive(Default)]
pub(super) struct Log {
    version: u64,
    entries: BTreeMap<u64, Interest>,
    versions: FxHashMap<StreamId, u64>,
    /// The entries that say that a stream was left, oldest first.
    left: VecDeque<(u64, StreamId)>,
}

impl Log {
    pub(super) fn version(&self) -> u64 {
        self.version
    }

    pub(super) fn get(&self, stream: StreamId) -> Option<&Interest> {
        self.entries.get(self.versions.get(&stream)?)
    }

    fn put(&mut self, stream: StreamId, interest: Interest) {
        self.version += 1;
        if let Some(old) = self.versions.insert(stream, self.version) {
            self.entries.remove(&old);
        }
        if interest.flags & Interest::MEMBER == 0 {
            self.left.push_back((self.version, stream));
        }
        self.entries.insert(self.version, interest);
    }

    /// Forgets the departures that every peer knows of; `acked` is `None` if there is no peer.
    pub(super) fn forget_left(&mut self, acked: Option<u64>) {
        let acked = acked.unwrap_or(self.version);
        while let Some((version, stream)) = self.left.pop_front_if(|left| left.0 <= acked) {
            if self.entries.remove(&version).is_some() {
                self.versions.remove(&stream);
            }
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.entries.len() * 2 * (size_of::<Interest>() + 24) + self.left.len() * 16
    }
}

/// How far one peer and this node have come with each other's interests.
#[derive(Default)]
pub(super) struct Sync {
    /// Of its versions, the one that we have.
    pub(super) received: u64,
    /// Of ours, the one that it has, and the one that is on its way.
    pub(super) acked: u64,
    sent: u64,
    in_flight: u8,
    /// The latest of ours that it had at a moment when we had all of its own.
    pub(super) settled: Option<u64>,
    /// It was settled, and no change since concerns it. Any packet to it ends that.
    pub(super) excused: bool,
}

impl Sync {
    pub(super) fn has_news(&self, log: &Log) -> bool {
        self.sent < log.version && self.in_flight < WINDOW_PACKETS
    }

    /// Whether it has yet to acknowledge a change that cannot wait.
    pub(super) fn is_behind(&self, log: &Log) -> bool {
        self.acked < log.version && !self.excused
    }

    /// Takes all that is unacknowledged for lost.
    pub(super) fn rewind(&mut self) {
        (self.sent, self.in_flight) = (self.acked, 0);
    }

    /// Writes as many of the next changes as fit.
    pub(super) fn write_news(&mut self, log: &Log, writer: &mut Writer<'_>) {
        let Some(mut room) = writer.room().checked_sub(FRAME_BYTES) else { return };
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
            self.in_flight += 1;
        }
    }
}

impl Control {
    /// Tells the peers of our part in a stream.
    pub(super) fn state_interest(&mut self, stream: StreamId, interest: Interest) {
        self.interests.put(stream, interest);
        self.peers.iter_mut().for_each(|peer| peer.sync.excused = false);
        self.peers.wake_all();
    }

    /// Tells those who read a stream, by name or by wildcard, whether messages come through us.
    pub(super) fn state_source(&mut self, stream: StreamId, interest: Interest) {
        let Some(name) = interest.name.exact().filter(|_| !self.rosters.overflowed) else {
            return self.state_interest(stream, interest);
        };
        for peer in self.peers.iter_mut() {
            peer.sync.excused |= peer.sync.settled == Some(self.interests.version);
        }
        self.interests.put(stream, interest);
        for member in self.rosters.members(stream).iter().chain(self.rosters.watchers(&name)) {
            if let Some(peer) = self.peers.get_mut(member.id) {
                peer.sync.excused = false;
            }
        }
        self.peers.wake_all();
    }

    /// Reads the acknowledgement in a greeting, once its packet's changes are in.
    pub(super) fn note_versions(&mut self, id: NodeId, greeting: &Greeting) {
        let current = |peer: &&mut super::peers::Peer| {
            greeting.session != 0 && greeting.your_session == peer.session
        };
        let Some(peer) = self.peers.get_mut(id).filter(current) else { return };
        let (sync, acked) = (&mut peer.sync, greeting.your_version.min(self.interests.version));
        if acked > sync.acked {
            (sync.acked, sync.sent) = (acked, sync.sent.max(acked));
            sync.in_flight = if sync.sent == acked { 0 } else { sync.in_flight.saturating_sub(1) };
            peer.health.retry_at = None;
        }
        if sync.received >= greeting.version {
            sync.settled = sync.settled.max(Some(acked));
        }
    }

    pub(super) fn handle_interests(&mut self, id: NodeId, from: u64, to: u64, list: Vec<Interest>) {
        self.peers.greet(id);
        let Some(peer) = self.peers.get_mut(id) else { return };
        if from > peer.sync.received || to <= peer.sync.received {
            return;
        }
        peer.sync.received = to;
        let zone = ZoneId::of(&peer.zone);
        for interest in list {
            self.take_interest(
                Member { id, subgroup: SubgroupKey { zone, step: interest.step } },
                interest,
            );
        }
    }

    fn take_interest(&mut self, member: Member, interest: Interest) {
        let stream_id = key(&interest.name);
        if interest.flags & Interest::MEMBER == 0 {
            self.rosters.remove(stream_id, member.id);
            if self.streams.contains_key(&stream_id) {
                self.stale.insert(stream_id);
            }
            return;
        }
        if interest.flags & (Interest::PUBLISHES | Interest::FED) != 0 {
            self.join_by_wildcard(&interest.name);
        }
        let ours = self.streams.contains_key(&stream_id);
        let known = super::view::find(self.rosters.members(stream_id), member.id).is_some();
        if !known && !self.has_room_for_interest(ours) {
            self.rosters.overflowed = true;
            return self.drops.count(DropReason::TableFull);
        }
        self.rosters.put(stream_id, member, &interest);
        if !ours {
            return;
        }
        // A view that is full can wait, and take several newcomers into account at once.
        let full = self.rosters.members(stream_id).len() > self.config.tuning.view;
        if full && !known { &mut self.stale_soon } else { &mut self.stale }.insert(stream_id);
        if !known && self.is_partial() {
            self.send_members(member.id, stream_id, false);
        }
        if interest.flags & Interest::ASKS != 0
            && let Some(own) = self.interests.get(stream_id)
        {
            let again = Interest { flags: own.flags & !Interest::ASKS, ..own.clone() };
            self.state_interest(stream_id, again);
        }
    }

    /// Forgets what the peer told us, and that we told it anything.
    pub(super) fn forget_interests(&mut self, id: NodeId) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        peer.sync = Sync::default();
        let streams = self.rosters.remove_everywhere(id).into_iter();
        self.stale.extend(streams.filter(|stream| self.streams.contains_key(stream)));
    }
}
