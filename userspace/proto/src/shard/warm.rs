//! Fetching the state of several streams into the cache at once.
//!
//! With thousands of streams, each message finds its stream cold, and would miss the cache some
//! fifty times in a row. So a batch is gone through once for each level of pointers, and all the
//! misses of a level overlap.

use super::origin::Origin;
use super::{Shard, Sink};
use crate::types::StreamId;

/// The most streams that are fetched at a time: about a packet of lone messages, and a first-level cache.
pub const WARM_STREAMS_MAX: usize = 16;

/// Fewer streams than this stay in the cache by themselves. A guess.
const COLD_STREAMS_MIN: usize = 128;

/// A stream with more origins than this is not worth fetching whole.
const ORIGINS_MAX: usize = 2;

const LINE_BYTES: usize = 64;

impl Shard {
    /// Hints that the first few of these streams are about to be used. It changes no result.
    pub fn warm(&self, ids: impl Iterator<Item = StreamId>) {
        if self.streams.0.len() < COLD_STREAMS_MIN {
            return;
        }
        let mut batch = [None; WARM_STREAMS_MAX];
        for (place, id) in batch.iter_mut().zip(ids) {
            *place = self.streams.0.get(&id).map(|stream| &**stream).inspect(|it| fetch(*it));
        }
        let streams = batch.iter().flatten().filter(|stream| stream.origins.len() <= ORIGINS_MAX);
        for stream in streams.clone() {
            fetch(&*stream.membership.plan);
            fetch(&*stream.membership.counters);
            stream.membership.subscribers.iter().for_each(fetch);
        }
        let origins = streams.clone().flat_map(|stream| stream.origins.values());
        origins.clone().for_each(|origin| fetch(&**origin));
        for membership in streams.map(|stream| &stream.membership) {
            membership.plan.subgroups.iter().take(1).for_each(fetch);
            for subscriber in &membership.subscribers {
                self.context.readers.get(&subscriber.id).into_iter().for_each(fetch);
            }
        }
        origins.clone().for_each(|origin| origin.warm());
        origins.filter_map(|origin| origin.publisher.as_ref()).for_each(|it| it.warm());
    }

    /// The same for the next origins that have work, and their readers.
    pub(super) fn warm_touched(&self, sink: &impl Sink) {
        if self.streams.0.len() < COLD_STREAMS_MIN {
            return;
        }
        let ids = self.context.touched.iter().take(WARM_STREAMS_MAX).map(|source| source.stream);
        // A long list has pushed its own start out of the cache.
        if self.context.touched.len() > COLD_STREAMS_MIN {
            self.warm(ids.clone());
        }
        for stream in ids.filter_map(|id| self.streams.0.get(&id)) {
            stream.membership.subscribers.iter().for_each(|subscriber| sink.warm(subscriber.id));
        }
    }
}

impl Origin {
    fn warm(&self) {
        let ends = [0, 1, self.store.len().wrapping_sub(2), self.store.len().wrapping_sub(1)];
        ends.into_iter().filter_map(|slot| self.store.get(slot)).for_each(fetch);
        self.cursors.iter().for_each(fetch);
        self.publisher.as_deref().into_iter().for_each(fetch);
        self.runs.warm();
        self.beacons.warm();
    }
}

/// Starts to bring `value` into the cache, and does not wait for it.
pub(super) fn fetch<T>(value: &T) {
    prefetch(std::ptr::from_ref(value).cast(), size_of::<T>());
}

/// Starts to bring `len` bytes into the cache. Nothing is read, so any address will do.
#[inline]
pub fn prefetch(start: *const u8, len: usize) {
    for offset in (0..len + LINE_BYTES - 1).step_by(LINE_BYTES) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(offset));
    }
}
