//! What decides which rumors a member gets.

use crate::types::{Share, Step};

/// How a way of spreading makes a member's share.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sampling {
    /// The default: a share takes the rumors whose ticket is below it.
    Tickets,
    /// Only in the papers' modes with repair off: a member takes whatever comes, and push is
    /// weighted to bring it about its step's share.
    Chance,
}

impl Sampling {
    /// The tickets that may reach a member at `step`, and whose absence is therefore a gap.
    pub(crate) fn awaited(self, step: Step) -> Share {
        match self {
            Self::Tickets => step.share(),
            Self::Chance => Share::ALL,
        }
    }

    /// The tickets that are delivered to a subscriber of `share`, which was `share_then` when the
    /// rumor was published.
    pub(crate) fn delivered(self, share: Share, share_then: Share) -> Share {
        match self {
            Self::Tickets => share_then,
            // Push brings the step's share, which only has to be thinned to the subscriber's own.
            Self::Chance => {
                Share::from_fraction(share.fraction() / share.step().share().fraction())
            }
        }
    }

    /// Whether a subscriber of `share` is owed particular rumors, so that one can be missed.
    pub(crate) fn can_miss(self, share: Share) -> bool {
        self == Self::Tickets || share == Share::ALL
    }
}
