//! Making room when the store is full.
//!
//! A rumor is of less use the older it is, since fewer members still lack it, and the more its
//! origin already holds. So the oldest rumors of the largest holders go first, and a burst on one
//! stream takes nothing from a quiet one. With holders of one size this is lpbcast's age-based purging.

use std::collections::BinaryHeap;

use rand::Rng as _;

use super::Streams;
use super::context::Context;
use super::origin::Origin;
use crate::wire::data::OriginKey;

/// One pass frees this part of the store, so that ranking the origins is paid for by many rumors.
const BATCH_DIVISOR: usize = 32;

/// The origins, with the one whose oldest rumor is of least use on top.
#[derive(Debug, Default)]
pub(super) struct Victims(BinaryHeap<(u64, OriginKey)>);

impl Victims {
    pub(super) fn evict(&mut self, context: &mut Context, streams: &mut Streams) {
        self.0.clear();
        for origin in streams.0.values().flat_map(|stream| stream.origins.values()) {
            self.0.extend(rank(context, origin));
        }
        let most = context.rumor_bytes_max();
        let target = most - most / BATCH_DIVISOR;
        while context.pool.used_bytes() > target
            && let Some((_, source)) = self.0.pop()
            && let Some((membership, origin)) = streams.origin(source)
        {
            origin.evict_oldest(context, membership);
            self.0.extend(rank(context, origin));
        }
    }
}

fn rank(context: &mut Context, origin: &Origin) -> Option<(u64, OriginKey)> {
    let age = origin.age_of(context.now, origin.store.front()?);
    let uselessness = if context.config.tuning.purge_by_age {
        (age.as_millis() as u64 + 1).saturating_mul(origin.store.bytes() as u64)
    } else {
        context.rng.random()
    };
    Some((uselessness, origin.source))
}
