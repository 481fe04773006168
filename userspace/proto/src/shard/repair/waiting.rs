//! Requests that this node could not answer yet.
//!
//! In stripes a member does not know which relay owed it a rumor, so it asks its parent in the tree
//! of beacons. If the loss was near the origin, the parent lacks the rumor too and is asking its
//! own parent. It keeps the request, and answers when the rumor comes. A loss that hit every member
//! thus costs the origin two repairs, whatever the audience.

use std::ops::Range;

use crate::shard::env::Env;
use crate::shard::store::RumorLog;
use crate::tuning::repair::{REQUEST_KEPT, REQUESTS_KEPT_MAX};
use crate::types::{Instant, NodeId, Share};
use crate::wire::data::{Position, Request, Stamp, Via};

/// The requests that wait for one origin's rumors.
#[derive(Debug, Default)]
pub(crate) struct Waiting(Vec<Kept>);

#[derive(Debug)]
struct Kept {
    from: NodeId,
    range: Range<Position>,
    share: Share,
    stamp: Stamp,
    until: Instant,
}

impl Waiting {
    pub(crate) fn memory_bytes(&self) -> usize {
        self.0.capacity() * size_of::<Kept>()
    }

    /// Keeps the ranges of `request` in which this node still `awaits` a rumor.
    pub(crate) fn keep(
        &mut self,
        now: Instant,
        from: NodeId,
        request: &Request<'_>,
        awaits: impl Fn(&Range<Position>) -> bool,
    ) {
        for range in request.ranges().filter(awaits) {
            // A repeated request takes the place of the first, so no rumor is owed to a node twice.
            let overlaps = |it: &Range<Position>| it.start < range.end && range.start < it.end;
            let is_repeated = |it: &Kept| it.from == from && overlaps(&it.range);
            self.0.retain(|it| now < it.until && !is_repeated(it));
            if self.0.len() == REQUESTS_KEPT_MAX {
                return;
            }
            let (share, stamp) = (request.step.share(), request.stamp);
            self.0.push(Kept { from, range, share, stamp, until: now + REQUEST_KEPT });
        }
    }

    /// Sends the rumor that has just been stored at `position` to those who asked for it.
    #[inline]
    pub(crate) fn answer(&mut self, env: &mut Env, log: &mut RumorLog, position: Position) {
        if self.0.is_empty() {
            return;
        }
        let (now, key) = (env.now, log.key());
        let Some(mut rumor) = log.find(position) else { return };
        self.0.retain_mut(|it| {
            if now < it.until && it.range.contains(&position) {
                if it.share.takes(key.origin, position.index()) {
                    // The time that the request was kept is no part of the round trip.
                    let stamp = it.stamp.later(REQUEST_KEPT - (it.until - now));
                    env.outbox.push_copy(now, it.from, key, &mut rumor, Via::Repair(stamp));
                }
                if it.range.start == position {
                    it.range.start = position.next(rumor.parts);
                }
            }
            now < it.until && !it.range.is_empty()
        });
    }
}
