//! A shard's memory bound, and how it is divided.
//!
//! Three quarters are for rumors, and a quarter for the tables that describe their origins. Of the
//! rumors' part, half may be on its way here, and a quarter may wait for slow local subscribers.
//! The heavy origins share each of those evenly.

use super::load::{Load, OriginLoad};
use super::pool::Pool;
use crate::tuning::store::{
    EVICTION_BATCH_DIVISOR, FLIGHT_DIVISOR, HEAVY_DIVISOR, RECEIVE_QUARTERS, RUMOR_QUARTERS,
    SLACK_DIVISOR, TABLE_BYTES_MIN,
};
use crate::types::Instant;
use crate::wire::data::PAYLOAD_BYTES_MAX;

/// The memory of one shard.
#[derive(Debug)]
pub(crate) struct Memory {
    limit_bytes: usize,
    /// What the kernel's receive queue can hold of rumors.
    receive_bytes: usize,
    pool: Pool,
    table_bytes: usize,
    load: Load,
}

/// What one owner of tables has been charged, so that it can be charged the difference next time.
#[derive(Debug, Default)]
pub(crate) struct TableCharge(usize);

impl Memory {
    /// The memory of a shard that may take `limit_bytes`, and for which `receive_packets` can wait.
    pub(crate) fn new(limit_bytes: usize, receive_packets: usize) -> Self {
        let receive_bytes =
            receive_packets.saturating_mul(PAYLOAD_BYTES_MAX) / 4 * RECEIVE_QUARTERS;
        let (pool, load) = Default::default();
        let mut memory = Self { limit_bytes, receive_bytes, pool, table_bytes: 0, load };
        memory.set_limit(limit_bytes);
        memory
    }

    pub(crate) fn limit_bytes(&self) -> usize {
        self.limit_bytes
    }

    pub(crate) fn set_limit(&mut self, limit_bytes: usize) {
        self.limit_bytes = limit_bytes;
        self.pool.set_bound(self.rumor_bytes_max());
    }

    /// The memory in use.
    pub(crate) fn bytes(&self) -> usize {
        self.pool.bytes() + self.table_bytes
    }

    pub(crate) fn pool(&mut self) -> &mut Pool {
        &mut self.pool
    }

    /// Records that the owner of `charge` now has `bytes` of tables.
    pub(crate) fn charge(&mut self, charge: &mut TableCharge, bytes: usize) {
        self.table_bytes = self.table_bytes + bytes - std::mem::replace(&mut charge.0, bytes);
    }

    /// Whether there is no room for another origin.
    pub(crate) fn tables_are_full(&self) -> bool {
        self.table_bytes >= self.table_bytes_max()
    }

    /// Whether origins that are over should make room.
    pub(crate) fn tables_are_half_full(&self) -> bool {
        self.table_bytes >= self.table_bytes_max() / 2
    }

    /// Whether rumors have to be evicted.
    pub(crate) fn is_overfull(&self) -> bool {
        self.pool.used_bytes() > self.rumor_bytes_max()
    }

    /// Whether an eviction has freed enough to stop.
    pub(crate) fn has_batch_free(&self) -> bool {
        let most = self.rumor_bytes_max();
        self.pool.used_bytes() <= most - most / EVICTION_BATCH_DIVISOR
    }

    /// The largest send window that a local publisher may have, since the origin keeps all of it.
    pub(crate) fn window_bytes_max(&self) -> usize {
        self.rumor_bytes_max() / FLIGHT_DIVISOR
    }

    /// How much of one origin may be on its way here.
    pub(crate) fn room_bytes(&self) -> usize {
        self.flight_bytes_max() / self.load.heavy_origins().max(1)
    }

    /// How far a local subscriber may trail one origin before it holds the publisher back.
    pub(crate) fn slack_bytes(&self) -> usize {
        self.rumor_bytes_max() / SLACK_DIVISOR / self.load.heavy_origins().max(1)
    }

    /// How many origins have had a rumor lately.
    pub(crate) fn active_origins(&self, now: Instant) -> usize {
        self.load.active_origins(now)
    }

    /// Frees spare buffers, unless an origin has been heavy lately and will need them again.
    pub(crate) fn relax(&mut self, now: Instant) {
        if self.load.is_calm(now) {
            self.pool.relax();
        }
    }

    pub(super) fn note_load(&mut self, now: Instant, origin: &mut OriginLoad, bytes: usize) {
        self.load.add(now, origin, bytes, self.flight_bytes_max() / HEAVY_DIVISOR);
    }

    fn table_bytes_max(&self) -> usize {
        (self.limit_bytes / 4 * (4 - RUMOR_QUARTERS)).max(TABLE_BYTES_MIN)
    }

    fn rumor_bytes_max(&self) -> usize {
        self.limit_bytes / 4 * RUMOR_QUARTERS
    }

    fn flight_bytes_max(&self) -> usize {
        self.receive_bytes.min(self.rumor_bytes_max() / FLIGHT_DIVISOR)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::at_ms;

    #[test]
    fn heavy_origins_share_the_room_and_light_ones_take_none_of_it() {
        let mut memory = Memory::new(8 << 20, usize::MAX);
        assert_eq!(memory.room_bytes(), 3 << 20);
        for bytes in [100, 1 << 20, 100, 1 << 20, 1 << 20] {
            memory.note_load(at_ms(100), &mut OriginLoad::default(), bytes);
        }
        assert_eq!((memory.room_bytes(), memory.active_origins(at_ms(200))), (1 << 20, 5));

        memory.note_load(at_ms(2_000), &mut OriginLoad::default(), 100);
        assert_eq!((memory.room_bytes(), memory.active_origins(at_ms(9_000))), (3 << 20, 0));
    }

    #[test]
    fn a_short_receive_queue_bounds_the_room() {
        assert_eq!(Memory::new(8 << 20, 100).room_bytes(), 75 * PAYLOAD_BYTES_MAX);
    }
}
