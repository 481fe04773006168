//! Keeping slow members out of the way: an origin names a few that its trees use only as leaves.
//!
//! A relay sends up to three times what it takes. One whose link is already full would hold up all
//! below it, and drown its own requests and reports.

use crate::tuning::spread::{LEAF_HOLD, SILENT_LEAF_HOLD};
use crate::types::{Instant, NodeId, Shape, Step};
use crate::wire::data::Leaves;

/// A publisher's record of the members that reports have named as slow.
#[derive(Debug, Default)]
pub(crate) struct SlowMembers {
    leaves: Leaves,
    /// More were named than fit, so it is not a few links that are slow but all the machines.
    too_many: bool,
    /// When the record is wiped.
    until: Instant,
}

impl SlowMembers {
    /// The members for the origin's beacons to name.
    pub(crate) fn leaves(&self) -> Leaves {
        if self.too_many { Leaves::default() } else { self.leaves }
    }

    /// Takes the member that the latest reports have `named`, if any, in a stream of this `shape`.
    pub(crate) fn note(&mut self, now: Instant, named: Option<NodeId>, shape: Shape) {
        if now >= self.until {
            let hold = if shape == Shape::Tree { LEAF_HOLD } else { SILENT_LEAF_HOLD };
            *self = Self { until: now + hold, ..Self::default() };
        }
        if let Some(node) = named.filter(|&node| !self.leaves.contains(&Some(node))) {
            match self.leaves.iter_mut().find(|slot| slot.is_none()) {
                Some(slot) => *slot = Some(node),
                None => self.too_many = true,
            }
        }
    }
}

/// The members that this node uses only as leaves of one origin's trees.
#[derive(Debug, Default)]
pub(crate) struct LeafSet {
    /// Those that the origin's beacons last named.
    nodes: Leaves,
    /// This node's children that have shown themselves unfit.
    unfit: Vec<NodeId>,
    /// At the origin, the members that no tree reaches. Each gets a branch of its own.
    strays: Vec<(NodeId, Step)>,
    version: u32,
}

impl LeafSet {
    #[inline]
    pub(crate) fn contains(&self, node: NodeId) -> bool {
        self.nodes.contains(&Some(node)) || self.unfit.contains(&node)
    }

    /// Whether the origin's beacons name `node`.
    pub(crate) fn is_named(&self, node: NodeId) -> bool {
        self.nodes.contains(&Some(node))
    }

    pub(super) fn strays(&self) -> &[(NodeId, Step)] {
        &self.strays
    }

    pub(crate) fn set_strays(&mut self, strays: &[(NodeId, Step)]) {
        if self.strays != strays {
            (self.strays, self.version) = (strays.to_vec(), self.version.wrapping_add(1));
        }
    }

    pub(crate) fn set_unfit(&mut self, unfit: impl Iterator<Item = NodeId> + Clone) {
        let is_same = unfit.clone().count() == self.unfit.len()
            && unfit.clone().all(|node| self.unfit.contains(&node));
        if !is_same {
            self.unfit.clear();
            self.unfit.extend(unfit);
            self.version = self.version.wrapping_add(1);
        }
    }

    /// Changes whenever the leaves do, so that trees are cut anew.
    pub(super) fn version(&self) -> u32 {
        self.version
    }

    pub(crate) fn set(&mut self, nodes: Leaves) {
        if nodes != self.nodes {
            (self.nodes, self.version) = (nodes, self.version.wrapping_add(1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_few_slow_members_become_leaves_for_a_while_but_many_do_not() {
        let mut slow = SlowMembers::default();
        [1, 2, 1]
            .into_iter()
            .for_each(|id| slow.note(Instant::START, Some(NodeId(id)), Shape::Tree));
        assert_eq!(slow.leaves(), [Some(NodeId(1)), Some(NodeId(2)), None]);
        [3, 4].into_iter().for_each(|id| slow.note(Instant::START, Some(NodeId(id)), Shape::Tree));
        assert_eq!(slow.leaves(), [None; 3]);
        slow.note(Instant::START + LEAF_HOLD, Some(NodeId(4)), Shape::Tree);
        assert_eq!(slow.leaves(), [Some(NodeId(4)), None, None]);
    }
}
