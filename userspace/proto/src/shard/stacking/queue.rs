//! The rumors that are being gossiped, by stream and round of birth.
//!
//! Those of this node's streams are only named here, and stay in the store. Those that it carries
//! for others are kept here. When the queue is full, the rumor of least use goes.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::papers::go::epidemic::Utility;
use crate::papers::go::overlap::{Distances, Overlap};
use crate::types::{Instant, NodeId, StreamId};
use crate::wire::data::{OriginKey, Position, Rumor};

/// How many of the nodes that have a rumor are remembered. Forgetting one costs a duplicate.
const HOLDERS_MAX: usize = 12;

/// What an entry takes in the table, its cohort and a list of debts, with their slack.
const ENTRY_BYTES: usize = 2 * (size_of::<Entry>() + 3 * size_of::<Key>());

pub(super) type Key = (OriginKey, Position);

#[derive(Debug, Default)]
pub(super) struct Queue {
    pub(super) entries: FxHashMap<Key, Entry>,
    pub(super) shelves: BTreeMap<StreamId, Shelf>,
    pub(super) graph: Arc<Overlap>,
    entry_bytes: usize,
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    /// About what it takes of a packet.
    pub(super) bytes: usize,
    /// The copies that this node has given to others than members.
    pub(super) detours: u8,
    pub(super) carried: Option<Box<Carried>>,
    holders: [u32; HOLDERS_MAX],
    holders_seen: usize,
}

/// A rumor of a stream that this node is not in.
#[derive(Debug)]
pub(super) struct Carried {
    header: Rumor<'static>,
    payload: Box<[u8]>,
    heard_at: Instant,
}

/// One stream's rumors.
#[derive(Debug)]
pub(super) struct Shelf {
    /// Oldest first.
    pub(super) cohorts: Vec<Cohort>,
    pub(super) utility: Utility,
    pub(super) distances: Distances,
    /// The rounds from this node to the stream; zero for a member.
    pub(super) own_distance: f32,
}

/// The rumors that were born in one of this node's rounds.
#[derive(Debug)]
pub(super) struct Cohort {
    pub(super) born: i64,
    pub(super) keys: Vec<Key>,
    pub(super) bytes: usize,
}

impl Entry {
    pub(super) fn new(bytes: usize, carried: Option<Box<Carried>>) -> Self {
        Self { bytes, carried, ..Self::default() }
    }

    pub(super) fn is_at(&self, node: NodeId) -> bool {
        self.holders[..self.holders_seen.min(HOLDERS_MAX)].contains(&(node.0 as u32))
    }

    pub(super) fn note_holder(&mut self, node: NodeId) {
        if !self.is_at(node) {
            self.holders[self.holders_seen % HOLDERS_MAX] = node.0 as u32;
            self.holders_seen += 1;
        }
    }

    fn memory_bytes(&self) -> usize {
        ENTRY_BYTES + self.carried.as_ref().map_or(0, |it| size_of::<Carried>() + it.payload.len())
    }
}

impl Carried {
    pub(super) fn new(now: Instant, rumor: &Rumor<'_>) -> Box<Self> {
        let header = Rumor { payload: &[], ..*rumor };
        Box::new(Self { header, payload: rumor.payload.into(), heard_at: now })
    }

    /// As it goes on the wire, unless it has expired.
    pub(super) fn rumor(&self, now: Instant) -> Option<Rumor<'_>> {
        let kept = now - self.heard_at;
        let (age, origin_age) =
            (self.header.age + kept, self.header.origin_age.saturating_add(kept));
        let rumor = Rumor { age, origin_age, payload: &self.payload, ..self.header };
        (age < rumor.deadline).then_some(rumor)
    }
}

impl Shelf {
    fn new(graph: &Overlap, me: NodeId, stream: StreamId, cohorts: Vec<Cohort>) -> Self {
        let vertex = graph.vertex(stream);
        let distances = vertex.map(|vertex| graph.distances_to(vertex));
        let own_distance = match (vertex, &distances) {
            (Some(vertex), Some(to)) if vertex.step_of(me).is_none() => graph.rounds_from(me, to),
            _ => 0.0,
        };
        Self {
            cohorts,
            utility: Utility::of_stream(vertex.map_or(2, |vertex| vertex.size)),
            distances: distances.unwrap_or([f32::INFINITY; _]),
            own_distance,
        }
    }

    /// The most that a copy from `cohort` can be worth to any neighbour in `round`.
    pub(super) fn best_utility(&self, cohort: &Cohort, round: i64) -> f32 {
        // The first step of the way is the copy itself.
        self.utility.at((round - cohort.born) as f32 + (self.own_distance - 1.0).max(0.0))
    }
}

impl Queue {
    pub(super) fn memory_bytes(&self) -> usize {
        self.entry_bytes + self.shelves.len() * 2 * size_of::<Shelf>()
    }

    pub(super) fn set_graph(&mut self, me: NodeId, graph: Arc<Overlap>) {
        for (&stream, shelf) in &mut self.shelves {
            *shelf = Shelf::new(&graph, me, stream, std::mem::take(&mut shelf.cohorts));
        }
        self.graph = graph;
    }

    /// Adds a rumor that was born in the round `born`, unless it is here.
    pub(super) fn insert(&mut self, me: NodeId, key: Key, born: i64, entry: Entry) {
        if self.entries.contains_key(&key) {
            return;
        }
        let stream = key.0.stream;
        let new = || Shelf::new(&self.graph, me, stream, Vec::new());
        let cohorts = &mut self.shelves.entry(stream).or_insert_with(new).cohorts;
        let at = cohorts.binary_search_by_key(&born, |cohort| cohort.born).unwrap_or_else(|at| {
            cohorts.insert(at, Cohort { born, keys: Vec::new(), bytes: 0 });
            at
        });
        cohorts[at].keys.push(key);
        cohorts[at].bytes += entry.bytes;
        self.entry_bytes += entry.memory_bytes();
        self.entries.insert(key, entry);
    }

    /// Drops the rumors that were born before the round `oldest`.
    pub(super) fn expire(&mut self, oldest: i64) {
        self.shelves.retain(|_, shelf| {
            let old = shelf.cohorts.partition_point(|cohort| cohort.born < oldest);
            for key in shelf.cohorts.drain(..old).flat_map(|cohort| cohort.keys) {
                self.entry_bytes -= self.entries.remove(&key).map_or(0, |it| it.memory_bytes());
            }
            !shelf.cohorts.is_empty()
        });
        if self.entries.capacity() > 8 * self.entries.len() + 64 {
            self.entries.shrink_to_fit();
        }
    }

    /// Drops the rumor of least use in `round`; false if there is none.
    pub(super) fn evict(&mut self, round: i64) -> bool {
        let oldest = self.shelves.iter_mut().filter_map(|(&stream, shelf)| {
            let cohort = shelf.cohorts.first()?;
            Some(((shelf.best_utility(cohort, round), cohort.born), stream, shelf))
        });
        let least = oldest.min_by(|(a, ..), (b, ..)| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let Some((_, stream, shelf)) = least else { return false };
        let cohort = &mut shelf.cohorts[0];
        if let Some(entry) = cohort.keys.pop().and_then(|key| self.entries.remove(&key)) {
            cohort.bytes -= entry.bytes;
            self.entry_bytes -= entry.memory_bytes();
        }
        if cohort.keys.is_empty() {
            shelf.cohorts.remove(0);
        }
        if shelf.cohorts.is_empty() {
            self.shelves.remove(&stream);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::papers::go::overlap::Vertex;
    use crate::types::{OriginId, Step};

    #[test]
    fn the_rumor_of_least_use_goes_first_whatever_its_age() {
        let me = NodeId(0);
        let vertex = |ids: std::ops::Range<u64>| Vertex {
            size: ids.clone().count() as u32,
            members: ids.map(|id| (NodeId(id), Step::ALL)).collect(),
        };
        let (pair, rack, afar) = (StreamId(1), StreamId(2), StreamId(3));
        let vertices = [(pair, vertex(0..2)), (rack, vertex(0..100)), (afar, vertex(99..101))];
        let mut queue = Queue::default();
        queue.set_graph(me, Arc::new(Overlap::new(me, vertices.into_iter().collect())));
        for (stream, born) in [(rack, 4), (pair, 8), (afar, 10)] {
            let source = OriginKey { stream, origin: OriginId { node: me, serial: 1 } };
            queue.insert(me, (source, Position::of(0)), born, Entry::default());
        }
        for victim in [afar, pair, rack] {
            assert!(queue.shelves.contains_key(&victim) && queue.evict(10));
            assert!(!queue.shelves.contains_key(&victim));
        }
        assert_eq!(queue.memory_bytes(), 0);
    }
}
