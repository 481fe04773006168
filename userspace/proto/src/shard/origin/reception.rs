//! How well one origin's rumors reach this member, and what the member asks of its senders when
//! they do not.

use std::time::Duration;

use crate::shard::congestion::{Gauge, Thinning};
use crate::shard::env::Env;
use crate::shard::repair::Gaps;
use crate::shard::shared::Shared;
use crate::shard::store::RumorLog;
use crate::tuning::congestion::{FRESH_DEADLINE_DIVISOR, RIVAL_QUEUE_MARK};
use crate::types::{NodeId, Share};
use crate::wire::data::{Hop, Position, Relief};

/// The link's side of one replica.
#[derive(Debug, Default)]
pub(super) struct Reception {
    gauge: Gauge,
    thinning: Thinning,
}

impl Reception {
    pub(super) fn gauge(&self) -> &Gauge {
        &self.gauge
    }

    /// The most of the origin's rumors that this member has asked to be sent.
    pub(super) fn share(&self) -> Share {
        self.thinning.share()
    }

    /// Learns from the `hop` that the first copy of the rumor at `position` has taken.
    #[inline]
    pub(super) fn observe(
        &mut self,
        shared: &mut Shared,
        (log, gaps): (&RumorLog, &Gaps),
        (from, position): (NodeId, Position),
        hop: Hop,
    ) {
        let (now, key, outbox) = (shared.env.now, log.key(), &mut shared.env.outbox);
        let Some(passage) = shared.senders.observe(now, outbox, (from, key), hop.sent) else {
            return;
        };
        let previous = Position::from_bits(position.bits().saturating_sub(hop.back.into()));
        let is_lost = previous < position
            && match log.at(previous) {
                Some(rumor) => rumor.marks.lacks_first_copy(),
                None => gaps.awaits(previous),
            };
        if let Some(overflow) =
            self.gauge.observe(now, passage, is_lost.then_some(previous.index()))
        {
            outbox.complain(now, from, key, overflow);
        }
        if self.share() < Share::ALL {
            let excused_for = shared.env.duty.excused_for(now);
            outbox.plead(now, from, key, Relief { excused_for, share: self.share() });
        }
    }

    /// Thins the stream if this member is drowning in it, and the origin will not slow down for it.
    /// Such a member relays nothing either.
    #[inline]
    pub(super) fn adapt(
        &mut self,
        env: &mut Env,
        log: &RumorLog,
        gaps: &Gaps,
        offered: Share,
        is_waited_for: bool,
    ) {
        let (now, congested_at) = (env.now, self.gauge.congested_at());
        let is_drowning = !is_waited_for && self.gauge.is_congested(now) && {
            let gap_age = gaps.oldest_opened_at().map_or(Duration::ZERO, |at| now - at);
            gap_age >= log.deadline() / FRESH_DEADLINE_DIVISOR
                || self.gauge.congestion(now).queue >= RIVAL_QUEUE_MARK * 2
        };
        self.thinning.adapt(now, offered.min(log.ceiling()), congested_at, is_drowning);
        if self.share() < Share::ALL {
            env.duty.excuse(now);
        }
    }
}
