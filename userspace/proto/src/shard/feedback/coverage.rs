//! Whether a child reaches the members that it would answer for.
//!
//! A relay passes over a member that it cannot reach, and that member would never hear of the
//! origin. So each report says whom its sender reaches. A child that reaches fewer than its parent
//! does is used only as a leaf, and in the end the origin serves each member itself.

use crate::shard::spread::Tree;
use crate::types::Step;
use crate::wire::data::Reach;

/// How much of what its parent reaches a child reaches too.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Coverage {
    /// Less than half: it should relay nothing.
    Little,
    /// It may relay rumors, since repair makes up for a few holes, but not beacons.
    Most,
    Whole,
    /// It reaches members that its parent does not, so its parent cannot tell whom it misses.
    Unknown,
}

impl Coverage {
    pub(super) fn of(child: Reach, parent: Reach) -> Self {
        match child.count {
            _ if child == parent => Self::Whole,
            count if count == 0 || count > parent.count => Self::Unknown,
            count if count <= parent.count / 2 => Self::Little,
            _ => Self::Most,
        }
    }
}

/// The members in view that this node reaches, itself among them.
pub(super) fn reach(tree: &Tree<'_>) -> Reach {
    let others = tree.members.plan().subgroups.iter().flat_map(|subgroup| &subgroup.members);
    let me = Some(tree.env.settings.id).filter(|_| tree.members.step() > Step::NONE);
    let reached = others.copied().filter(|&node| tree.env.outbox.answers(node)).chain(me);
    reached.filter(|&node| node != tree.origin.node).fold(Reach::default(), |reach, node| Reach {
        count: reach.count.saturating_add(1),
        sum: reach.sum.wrapping_add(node.0 as u16),
    })
}
