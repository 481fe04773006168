//! The table of a shard's streams, and the work that spans them: eviction, and warming the cache.

use rustc_hash::FxHashMap;

use super::cache::fetch;
use super::deliver::Sink;
use super::members::Members;
use super::origin::Origin;
use super::shared::Shared;
use super::store::{Origins, RumorLog, Victims};
use super::stream::Stream;
use crate::tuning::store::{COLD_STREAMS_MIN, WARM_ORIGINS_MAX, WARM_STREAMS_MAX};
use crate::types::StreamId;
use crate::wire::data::OriginKey;

/// The streams that one shard owns.
#[derive(Default)]
pub(super) struct Streams {
    streams: FxHashMap<StreamId, Box<Stream>>,
    /// Kept between evictions for its memory.
    victims: Victims,
}

impl Streams {
    pub(super) fn insert(&mut self, id: StreamId, stream: Stream) {
        self.streams.insert(id, Box::new(stream));
    }

    pub(super) fn remove(&mut self, id: StreamId) -> Option<Box<Stream>> {
        self.streams.remove(&id)
    }

    pub(super) fn get_mut(&mut self, id: StreamId) -> Option<&mut Stream> {
        self.streams.get_mut(&id).map(|stream| &mut **stream)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Stream> {
        self.streams.values_mut().map(|stream| &mut **stream)
    }

    pub(super) fn origin_mut(&mut self, key: OriginKey) -> Option<(&mut Origin, &Members)> {
        self.get_mut(key.stream)?.origin_mut(key.origin)
    }

    /// Evicts a batch of rumors, if the store has outgrown its bound.
    #[inline]
    pub(super) fn keep_within_memory(&mut self, shared: &mut Shared) {
        if shared.memory.is_overfull() {
            self.evict(shared);
        }
    }

    /// Starts to bring the state of the first few of these streams into the cache.
    ///
    /// With thousands of streams, each message finds its stream cold, and would miss the cache some
    /// fifty times in a row. So a batch is gone through once for each level of pointers, and all
    /// the misses of a level overlap.
    pub(super) fn warm(&self, shared: &Shared, ids: impl Iterator<Item = StreamId>) {
        if self.streams.len() < COLD_STREAMS_MIN {
            return;
        }
        let mut batch = [None; WARM_STREAMS_MAX];
        for (place, id) in batch.iter_mut().zip(ids) {
            *place = self.streams.get(&id).map(|stream| &**stream).inspect(|stream| fetch(*stream));
        }
        let streams = batch.iter().flatten().filter(|it| it.origins().len() <= WARM_ORIGINS_MAX);
        let origins = streams.clone().flat_map(|stream| stream.origins());
        streams.clone().for_each(|stream| stream.warm());
        origins.clone().for_each(fetch);
        streams.for_each(|stream| stream.warm_further(&shared.handover));
        origins.clone().for_each(Origin::warm);
        origins.for_each(Origin::warm_publisher);
    }

    /// Starts to bring the next origins on the agenda, and their subscribers' rings, into the
    /// cache.
    pub(super) fn warm_touched(&self, shared: &Shared, sink: &impl Sink) {
        if self.streams.len() < COLD_STREAMS_MIN {
            return;
        }
        let touched = shared.agenda.touched();
        let ids = touched.iter().take(WARM_STREAMS_MAX).map(|key| key.stream);
        // The input that made a long list has pushed the start of that list out of the cache.
        if touched.len() > COLD_STREAMS_MIN {
            self.warm(shared, ids.clone());
        }
        for stream in ids.filter_map(|id| self.streams.get(&id)) {
            stream.subscriptions().for_each(|id| sink.warm(id));
        }
    }

    fn evict(&mut self, shared: &mut Shared) {
        let Self { streams, victims } = self;
        let rank = |victims: &mut Victims, Shared { env, .. }: &mut Shared, origin: &Origin| {
            let (log, floor) =
                (origin.replica().log(), origin.replica().feedback().latest().floor());
            victims.add(env.now, (log, floor), &env.settings.tuning, &mut env.rng);
        };
        victims.clear();
        for origin in streams.values().flat_map(|stream| stream.origins()) {
            rank(victims, shared, origin);
        }
        while !shared.memory.has_batch_free()
            && let Some(key) = victims.pop()
            && let Some(stream) = streams.get_mut(&key.stream)
            && let Some(origin) = stream.evict_oldest(shared, key.origin)
        {
            rank(victims, shared, origin);
        }
    }
}

impl Origins for Streams {
    #[inline]
    fn find(&mut self, key: OriginKey) -> Option<(&mut RumorLog, &Members)> {
        self.origin_mut(key).map(|(origin, members)| (origin.replica_mut().log_mut(), members))
    }

    fn priority(&self, key: OriginKey) -> u8 {
        let origin = self.streams.get(&key.stream).and_then(|stream| stream.origin(key.origin));
        origin.map_or(1, |origin| origin.replica().feedback().latest().priority())
    }
}
