//! What spreading keeps for each origin.

use super::gather::Gather;
use super::runs::Runs;

/// One origin's routes through this node. The origin holds them, so that forwarding a rumor looks
/// nothing up, but only `spread` can see into them.
#[derive(Debug, Default)]
pub(crate) struct Routes {
    pub(super) runs: Runs,
    pub(super) gather: Gather,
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
