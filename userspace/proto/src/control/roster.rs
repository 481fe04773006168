//! Which contacts are in which streams, by their own word.

use rustc_hash::{FxHashMap, FxHashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::view::Member;
use crate::types::{NodeId, Pattern, StreamId, StreamName};
use crate::wire::control::Interest;

/// What a member takes in a roster, a view and a plan, with the slack of growing vectors.
const MEMBER_BYTES: usize = 56;

/// What a roster takes besides its members and its name.
const ROSTER_BYTES: usize = 2 * size_of::<Roster>() + 32;

/// The id of a stream, or of the circle of a wildcard's subscribers.
pub(super) fn key(name: &Pattern) -> StreamId {
    StreamId(xxh3_64(name.as_str().as_bytes()))
}

pub(super) struct Roster {
    pub(super) name: Pattern,
    /// In order of id.
    members: Vec<Member>,
    /// The members through which messages come.
    pub(super) sources: Vec<Source>,
}

pub(super) struct Source {
    pub(super) id: NodeId,
    /// Otherwise it is fed.
    pub(super) publishes: bool,
    rate: u32,
}

#[derive(Default)]
pub(super) struct Rosters {
    table: FxHashMap<StreamId, Roster>,
    /// The rosters that are of a wildcard.
    circles: FxHashSet<StreamId>,
    bytes: usize,
    /// Some interest was not stored.
    pub(super) overflowed: bool,
}

impl Rosters {
    pub(super) fn iter(&self) -> impl Iterator<Item = &Roster> {
        self.table.values()
    }

    pub(super) fn members(&self, stream: StreamId) -> &[Member] {
        self.table.get(&stream).map_or(&[], |roster| &roster.members)
    }

    /// The contacts that have a wildcard which matches `name`.
    pub(super) fn watchers(&self, name: &StreamName) -> impl Iterator<Item = &Member> {
        let circles = self.circles.iter().filter_map(|id| self.table.get(id));
        circles.filter(move |circle| circle.name.matches(name)).flat_map(|circle| &circle.members)
    }

    pub(super) fn sources(&self, stream: StreamId) -> &[Source] {
        self.table.get(&stream).map_or(&[], |roster| &roster.sources)
    }

    /// The messages a second that other nodes have declared.
    pub(super) fn declared_rate(&self, stream: StreamId) -> u64 {
        self.sources(stream).iter().map(|source| u64::from(source.rate)).sum()
    }

    pub(super) fn put(&mut self, stream: StreamId, member: Member, interest: &Interest) {
        let roster = self.table.entry(stream).or_insert_with(|| {
            self.bytes += ROSTER_BYTES + interest.name.as_str().len();
            self.circles.extend(interest.name.exact().is_none().then_some(stream));
            Roster { name: interest.name.clone(), members: Vec::new(), sources: Vec::new() }
        });
        match roster.members.binary_search_by_key(&member.id, |member| member.id) {
            Ok(at) => roster.members[at] = member,
            Err(at) => {
                roster.members.insert(at, member);
                self.bytes += MEMBER_BYTES;
            }
        }
        roster.sources.retain(|source| source.id != member.id);
        if interest.flags & (Interest::PUBLISHES | Interest::FED) != 0 {
            let publishes = interest.flags & Interest::PUBLISHES != 0;
            roster.sources.push(Source { id: member.id, publishes, rate: interest.rate });
        }
    }

    pub(super) fn remove(&mut self, stream: StreamId, id: NodeId) {
        let Some(roster) = self.table.get_mut(&stream) else { return };
        let Ok(at) = roster.members.binary_search_by_key(&id, |member| member.id) else { return };
        roster.members.remove(at);
        roster.sources.retain(|source| source.id != id);
        self.bytes -= MEMBER_BYTES;
        if roster.members.is_empty() {
            self.bytes -= ROSTER_BYTES + roster.name.as_str().len();
            self.table.remove(&stream);
            self.circles.remove(&stream);
        }
    }

    /// Returns the streams that the node was in.
    pub(super) fn remove_everywhere(&mut self, id: NodeId) -> Vec<StreamId> {
        let rosters = self.table.iter();
        let with_it =
            rosters.filter(|(_, roster)| super::view::find(&roster.members, id).is_some());
        let streams: Vec<_> = with_it.map(|(&stream, _)| stream).collect();
        streams.iter().for_each(|&stream| self.remove(stream, id));
        streams
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.bytes
    }
}
