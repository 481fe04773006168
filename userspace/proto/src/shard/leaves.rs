//! Keeping slow members out of the way: an origin names a few that its trees only use as leaves.
//!
//! A relay sends up to three times what it takes. One whose link is already full would hold up all
//! below it, and drown its own requests and reports.

use std::time::Duration;

use crate::types::{Instant, NodeId};
use crate::wire::data::Leaves;

/// How long a member stays a leaf. If it is still slow then, it is named again at once.
const HOLD: Duration = Duration::from_secs(20);

/// An origin's record of the members that reports have named as slow.
#[derive(Debug, Default)]
pub(super) struct Slow {
    leaves: Leaves,
    /// More were named than fit, so it is not a few links that are slow but all the machines.
    too_many: bool,
    until: Instant,
}

impl Slow {
    pub(super) fn leaves(&self) -> Leaves {
        if self.too_many { Leaves::default() } else { self.leaves }
    }

    pub(super) fn note(&mut self, now: Instant, named: Option<NodeId>) {
        if now >= self.until {
            *self = Self { until: now + HOLD, ..Self::default() };
        }
        if let Some(node) = named.filter(|&node| !self.leaves.contains(&Some(node))) {
            match self.leaves.iter_mut().find(|slot| slot.is_none()) {
                Some(slot) => *slot = Some(node),
                None => self.too_many = true,
            }
        }
    }
}
