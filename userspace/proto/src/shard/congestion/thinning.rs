//! Congestion control for a member that no publisher waits for.
//!
//! The origin will not slow down for such a member, so the member asks its senders for a smaller
//! share. They then shed whole rumors, by ticket, where the link would have dropped packets at
//! random and their repairs too. The member's subscribers are told what they miss.

use super::gauge::Gauge;
use crate::tuning::congestion::{
    CEILING_MIN, THINNED_MAX, THINNING_CALM, THINNING_GROWTH, THINNING_HOLD, THINNING_KEEPS,
    THINNING_PERIOD, THINNING_RECOVERY,
};
use crate::types::{Instant, NodeId, Share};

/// The share of one origin that this member's link takes.
#[derive(Debug)]
pub(crate) struct Thinning {
    share: Share,
    stepped_at: Instant,
}

impl Default for Thinning {
    fn default() -> Self {
        Self { share: Share::ALL, stepped_at: Instant::START }
    }
}

impl Thinning {
    pub(crate) fn share(&self) -> Share {
        self.share
    }

    /// Follows the link of a member that is sent `offered` at most, by its `gauge`.
    /// Thinning begins only once the member `is_drowning`, since repair makes up
    /// for a burst.
    pub(crate) fn adapt(&mut self, now: Instant, offered: Share, gauge: &Gauge, is_drowning: bool) {
        if (self.share == Share::ALL && !is_drowning) || now - self.stepped_at < THINNING_PERIOD {
            return;
        }
        self.stepped_at = now;
        // What was on its way at the last step says nothing of the share that was asked for then.
        let factor = match gauge.congested_at() {
            _ if now - gauge.overloaded_at() >= THINNING_CALM => THINNING_RECOVERY,
            Some(at) if now - at < THINNING_PERIOD / 2 => THINNING_KEEPS,
            _ => THINNING_GROWTH,
        };
        let share = (self.share.min(offered).fraction() * factor).max(CEILING_MIN);
        let share = Share::from_fraction(share);
        self.share = if share >= offered { Share::ALL } else { share };
    }
}

/// The members that have asked this node for less of one origin.
#[derive(Debug, Default)]
pub(crate) struct Thinned(Vec<(NodeId, Share, Instant)>);

impl Thinned {
    /// Notes that `node` wants no more than `share`.
    pub(crate) fn note(&mut self, now: Instant, node: NodeId, share: Share) {
        self.0.retain(|&(other, _, until)| other != node && now < until);
        if share < Share::ALL && self.0.len() < THINNED_MAX {
            self.0.push((node, share, now + THINNING_HOLD));
        }
    }

    /// The most that `node` is to be sent.
    #[inline]
    pub(crate) fn share(&self, now: Instant, node: NodeId) -> Share {
        let plea = self.0.iter().find(|&&(other, _, until)| other == node && now < until);
        plea.map_or(Share::ALL, |&(_, share, _)| share)
    }
}
