//! What spreading keeps for each origin.

use super::gather::Gather;
use super::runs::Runs;
use super::stripes::Stripes;
use super::tree::{Branch, TreeVersion};
use crate::shard::congestion::Thinned;
use crate::wire::data::Stripe;

/// One origin's routes through this node. The origin holds them, so that forwarding a rumor looks
/// nothing up, but only `spread` can see into them.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    pub(super) runs: Runs,
    pub(super) gather: Gather,
    pub(super) block: Block,
    /// The members that have asked for less than their share.
    pub(crate) thinned: Thinned,
}

/// This node's branches for the latest block of a stripe that it dealt or relayed.
#[derive(Debug, Default)]
pub(super) struct Block {
    cut_from: Option<(Dealt, TreeVersion)>,
    branches: Vec<Branch>,
}

/// How a block came to this node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dealt {
    /// This node is its origin, and deals it in this turn.
    Turn(u64),
    Relayed(Stripe),
}

impl Block {
    /// The members that this node sends a block to. They are cut only once for the block.
    #[inline]
    pub(super) fn branches(&mut self, stripes: &Stripes<'_>, dealt: Dealt) -> &[Branch] {
        let cut_from = (dealt, stripes.0.version());
        if self.cut_from.replace(cut_from) != Some(cut_from) {
            self.branches.clear();
            let emit = |branch| self.branches.push(branch);
            match dealt {
                Dealt::Turn(turn) => stripes.deal(turn, emit),
                Dealt::Relayed(stripe) => stripes.branches(stripe, emit),
            }
        }
        &self.branches
    }
}

impl Routes {
    /// Whether copies wait for `Spread::flush`.
    pub(crate) fn holds_copies(&self) -> bool {
        !self.gather.is_empty()
    }

    /// Starts to bring what the next rumor will need into the cache.
    pub(crate) fn warm(&self) {
        self.runs.warm();
    }
}
