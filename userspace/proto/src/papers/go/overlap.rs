//! GO's overlap graph: how many rounds a rumor needs to get from a node to a stream.
//!
//! Its vertices are streams, and an edge from one to another is as long as gossip in the first
//! takes to hit a member that they share. A node knows the streams of its contacts and no others.
//! Paths lead through a bounded number of those streams, the *transits*, since a rumor that has far
//! to go is of no use anyway.

use rustc_hash::FxHashMap;

use super::epidemic::hitting_rounds;
use crate::tuning::paper_control::TRANSITS_MAX;
use crate::types::{NodeId, Step, StreamId};

/// What a node knows of one stream.
#[derive(Debug, Clone)]
pub(crate) struct Vertex {
    /// In order of id. A member that only publishes has [`Step::NONE`].
    pub(crate) members: Vec<(NodeId, Step)>,
    /// The number of members, with those that are not in view.
    pub(crate) size: u32,
}

impl Vertex {
    pub(crate) fn step_of(&self, node: NodeId) -> Option<Step> {
        let at = self.members.binary_search_by_key(&node, |member| member.0).ok()?;
        Some(self.members[at].1)
    }

    fn ids(&self) -> impl Iterator<Item = NodeId> {
        self.members.iter().map(|member| member.0)
    }
}

/// One node's part of the graph. The control plane makes it, and the shards read it.
#[derive(Debug, Default)]
pub(crate) struct Overlap {
    vertices: FxHashMap<StreamId, Vertex>,
    /// The nodes that share a stream with this one, in order of id.
    neighbours: Vec<NodeId>,
    transits: Vec<Transit>,
    /// A bit for each transit that a node is in.
    places: FxHashMap<NodeId, u32>,
}

#[derive(Debug)]
struct Transit {
    /// At index `n`, the rounds until gossip in this stream hits one of `n` given members.
    hitting: Vec<f32>,
    /// The shortest path to each transit.
    rounds_to: Distances,
}

/// Rounds, for each transit.
pub(crate) type Distances = [f32; TRANSITS_MAX];

impl Overlap {
    /// The graph that `me` sees among `vertices`.
    pub(crate) fn new(me: NodeId, vertices: FxHashMap<StreamId, Vertex>) -> Self {
        let own = vertices.values().filter(|vertex| vertex.step_of(me).is_some());
        let mut neighbours: Vec<_> = own.flat_map(Vertex::ids).filter(|&id| id != me).collect();
        neighbours.sort_unstable();
        neighbours.dedup();

        // A large stream leads nearly anywhere, and one that this node is in starts right here.
        let mut chosen: Vec<_> = vertices.values().filter(|it| it.members.len() > 1).collect();
        let rank = |vertex: &Vertex| (vertex.step_of(me).is_some(), vertex.members.len());
        chosen.sort_by(|a, b| rank(b).cmp(&rank(a)).then_with(|| a.ids().cmp(b.ids())));
        chosen.dedup_by(|a, b| a.ids().eq(b.ids()));
        chosen.truncate(TRANSITS_MAX);

        let mut graph = Self { neighbours, ..Self::default() };
        for (index, vertex) in chosen.iter().enumerate() {
            vertex.ids().for_each(|id| *graph.places.entry(id).or_default() |= 1 << index);
            let hit = |shared| hitting_rounds(vertex.size, shared) as f32;
            let hitting =
                [f32::INFINITY].into_iter().chain((1..=vertex.members.len() as u32).map(hit));
            let rounds_to = [f32::INFINITY; TRANSITS_MAX];
            graph.transits.push(Transit { hitting: hitting.collect(), rounds_to });
        }
        for (to, vertex) in chosen.iter().enumerate() {
            let edges = graph.edges_into(vertex);
            for (from, transit) in graph.transits.iter_mut().enumerate() {
                transit.rounds_to[to] = if from == to { 0.0 } else { edges[from] };
            }
        }
        graph.shorten_paths();
        Self { vertices, ..graph }
    }

    pub(crate) fn vertex(&self, stream: StreamId) -> Option<&Vertex> {
        self.vertices.get(&stream)
    }

    pub(crate) fn neighbours(&self) -> &[NodeId] {
        &self.neighbours
    }

    /// The shortest path from each transit into `vertex`.
    pub(crate) fn distances_to(&self, vertex: &Vertex) -> Distances {
        let edges = self.edges_into(vertex);
        let mut distances = [f32::INFINITY; TRANSITS_MAX];
        for (distance, transit) in distances.iter_mut().zip(&self.transits) {
            let paths = transit.rounds_to.iter().zip(edges).map(|(path, last)| path + last);
            *distance = paths.fold(f32::INFINITY, f32::min);
        }
        distances
    }

    /// The rounds from `node`, which is not in the stream that `distances` lead to.
    pub(crate) fn rounds_from(&self, node: NodeId, distances: &Distances) -> f32 {
        self.transits_of(node).map(|index| distances[index]).fold(f32::INFINITY, f32::min)
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        let members: usize = self.vertices.values().map(|vertex| vertex.members.len()).sum();
        members * size_of::<(NodeId, Step)>() + self.vertices.len() * 2 * size_of::<Vertex>()
    }

    fn transits_of(&self, node: NodeId) -> impl Iterator<Item = usize> {
        let mut bits = self.places.get(&node).copied().unwrap_or(0);
        std::iter::from_fn(move || {
            let index = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(index)
        })
    }

    fn edges_into(&self, vertex: &Vertex) -> Distances {
        let mut shared = [0; TRANSITS_MAX];
        vertex.ids().flat_map(|id| self.transits_of(id)).for_each(|index| shared[index] += 1);
        std::array::from_fn(|index| {
            self.transits.get(index).map_or(f32::INFINITY, |transit| transit.hitting[shared[index]])
        })
    }

    /// Floyd and Warshall's algorithm.
    fn shorten_paths(&mut self) {
        for via in 0..self.transits.len() {
            let onward = self.transits[via].rounds_to;
            for transit in &mut self.transits {
                let first = transit.rounds_to[via];
                for (path, rest) in transit.rounds_to.iter_mut().zip(onward) {
                    *path = path.min(first + rest);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Node 0's graph, with the streams numbered in order.
    fn graph(streams: impl IntoIterator<Item = Vec<u64>>) -> Overlap {
        let vertex = |ids: Vec<u64>| Vertex {
            size: ids.len() as u32,
            members: ids.into_iter().map(|id| (NodeId(id), Step::ALL)).collect(),
        };
        Overlap::new(NodeId(0), (0..).map(StreamId).zip(streams.into_iter().map(vertex)).collect())
    }

    fn rounds(graph: &Overlap, node: u64, stream: u64) -> f32 {
        let distances = graph.distances_to(graph.vertex(StreamId(stream)).unwrap());
        graph.rounds_from(NodeId(node), &distances)
    }

    #[test]
    fn a_path_adds_up_its_hitting_times_and_depends_on_its_direction() {
        let chain = graph([vec![0, 1], (1..=10).collect(), vec![10, 11], vec![20, 21]]);
        let through_ten = hitting_rounds(10, 1) as f32;
        assert_eq!(rounds(&chain, 0, 1), 1.0);
        assert_eq!(rounds(&chain, 5, 0), through_ten);
        assert_eq!(rounds(&chain, 0, 2), 1.0 + through_ten);
        assert_eq!(rounds(&chain, 0, 3), f32::INFINITY);
        assert_eq!(chain.neighbours(), [NodeId(1)]);
    }

    #[test]
    fn a_large_stream_stays_a_way_through_among_thousands() {
        let pairs = (1..2_000).map(|n| vec![n % 100, 100 + n]);
        let crowded = graph([(0..100).collect()].into_iter().chain(pairs));
        assert_eq!(crowded.transits.len(), TRANSITS_MAX);
        assert_eq!(rounds(&crowded, 7, 1_999), hitting_rounds(100, 1) as f32);
    }
}
