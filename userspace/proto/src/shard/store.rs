//! The rumors that a node holds, in recycled buffers.

use std::collections::VecDeque;
use std::time::Duration;

use super::warm::prefetch;
use crate::types::{Instant, NodeId};
use crate::wire::data::{PAYLOAD_BYTES_MAX, Position};

/// The sizes of buffers, so that a lone small message does not take a packet's worth.
const CLASSES: [usize; 3] = [128, 512, PAYLOAD_BYTES_MAX];

/// What a rumor takes besides its buffer: its entry, as much again that a deque may hold spare,
/// and the allocator's header.
const ENTRY_BYTES: usize = 2 * size_of::<Held>() + 16;

/// The spare bytes for each one in use. A fast stream's store swings by this much between beacons.
const SPARE_RATIO: usize = 16;
const SPARE_BYTES_MIN: usize = 4 * (PAYLOAD_BYTES_MAX + ENTRY_BYTES);

/// What a rumor with a payload of `len` takes of a buffer, here or at any other member.
pub(super) fn cost(len: usize) -> usize {
    CLASSES[class(len)] + ENTRY_BYTES
}

fn class(len: usize) -> usize {
    CLASSES.iter().position(|&bytes| len <= bytes).unwrap_or(CLASSES.len() - 1)
}

/// Hands out buffers and takes them back, so that a steady stream allocates nothing.
#[derive(Debug, Default)]
pub(super) struct Pool {
    free: [Vec<Vec<u8>>; CLASSES.len()],
    free_bytes: usize,
    used_bytes: usize,
    bytes_max: usize,
}

impl Pool {
    /// An empty buffer with room for `len`.
    pub(super) fn take(&mut self, len: usize) -> Vec<u8> {
        let class = class(len);
        self.used_bytes += cost(len);
        if let Some(buffer) = self.free[class].pop() {
            self.free_bytes -= cost(len);
            // Spares have long left the cache.
            if let Some(next) = self.free[class].last() {
                prefetch(next.as_ptr(), next.capacity());
            }
            return buffer;
        }
        // The mix of sizes has changed, so spares of other sizes may have to make way.
        self.shed(usize::MAX);
        Vec::with_capacity(CLASSES[class])
    }

    pub(super) fn copy(&mut self, bytes: &[u8]) -> Vec<u8> {
        let mut buffer = self.take(bytes.len());
        buffer.extend_from_slice(bytes);
        buffer
    }

    /// Moves `buffer` to a smaller one if there is one that fits.
    pub(super) fn shrink(&mut self, buffer: Vec<u8>) -> Vec<u8> {
        if class(buffer.len()) == class(buffer.capacity()) {
            return buffer;
        }
        let smaller = self.copy(&buffer);
        self.give(buffer);
        smaller
    }

    pub(super) fn give(&mut self, mut buffer: Vec<u8>) {
        self.used_bytes -= cost(buffer.capacity());
        self.free_bytes += cost(buffer.capacity());
        buffer.clear();
        self.free[class(buffer.capacity())].push(buffer);
        // Spares follow the load down, so that memory returns when a stream stops.
        self.shed(self.used_bytes * SPARE_RATIO + SPARE_BYTES_MIN);
    }

    /// Drops the spares that only a fast stream needs.
    pub(super) fn relax(&mut self) {
        self.shed(self.used_bytes / 2 + SPARE_BYTES_MIN);
    }

    /// Sets what the buffers in use may take. Spares get a sixteenth more, so that even a full store
    /// finds one of each size.
    pub(super) fn set_bound(&mut self, used_bytes_max: usize) {
        self.bytes_max = used_bytes_max + used_bytes_max / 16;
    }

    pub(super) fn used_bytes(&self) -> usize {
        self.used_bytes
    }

    pub(super) fn bytes(&self) -> usize {
        self.used_bytes + self.free_bytes
    }

    /// Drops spares beyond `keep_bytes` or the bound, from the size that has most.
    fn shed(&mut self, keep_bytes: usize) {
        while self.free_bytes > keep_bytes.min(self.bytes_max.saturating_sub(self.used_bytes))
            && let Some(free) = self.free.iter_mut().max_by_key(|free| free.len())
            && let Some(buffer) = free.pop()
        {
            self.free_bytes -= cost(buffer.capacity());
        }
    }
}

/// A rumor, or one part of a split one.
#[derive(Debug)]
pub(super) struct Held {
    pub(super) position: Position,
    pub(super) parts: u16,
    pub(super) sequence: u64,
    pub(super) count: u16,
    pub(super) run_back: u32,
    pub(super) expires_at: Instant,
    pub(super) payload: Vec<u8>,
    pub(super) marks: Marks,
}

/// What has happened to a rumor at this node.
#[derive(Debug, Default)]
pub(super) struct Marks {
    /// Retrieval brought it, not push.
    pub(super) repaired: bool,
    /// And that only once patience with the parent had run out.
    pub(super) afar: bool,
    /// It has gone down its tree, or had its one round of [`crate::tuning::Push::Once`].
    pub(super) forwarded: bool,
    /// A bit for each subscriber that has taken it.
    pub(super) delivered: u64,
    /// A bit for each node that it is on its way to, until `underway_until`.
    underway: u32,
    underway_until: Instant,
}

impl Marks {
    /// Notes that it is on its way to `node`, so that a request which crosses it is not answered.
    pub(super) fn set_underway(&mut self, now: Instant, node: NodeId, lasting: Duration) {
        if now >= self.underway_until {
            self.underway = 0;
        }
        self.underway |= 1 << (node.0 % 32);
        self.underway_until = now + lasting;
    }

    pub(super) fn is_underway(&self, now: Instant, node: NodeId) -> bool {
        now < self.underway_until && self.underway & 1 << (node.0 % 32) != 0
    }
}

/// One origin's rumors, in order of position.
#[derive(Debug, Default)]
pub(super) struct Store {
    rumors: VecDeque<Held>,
    bytes: usize,
}

impl Store {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn len(&self) -> usize {
        self.rumors.len()
    }

    pub(super) fn front(&self) -> Option<&Held> {
        self.rumors.front()
    }

    pub(super) fn get(&self, slot: usize) -> Option<&Held> {
        self.rumors.get(slot)
    }

    /// Starts to bring a slot's payload into the cache, if there is such a slot.
    pub(super) fn warm(&self, slot: usize) {
        if let Some(held) = self.get(slot) {
            prefetch(held.payload.as_ptr(), held.payload.len());
        }
    }

    pub(super) fn get_mut(&mut self, slot: usize) -> Option<&mut Held> {
        self.rumors.get_mut(slot)
    }

    /// The slot of the first rumor at or after `position`. The search gallops from where that would
    /// be with no gap and no split rumor between it and the newest.
    pub(super) fn seek(&self, position: Position) -> usize {
        let Some(newest) = self.rumors.back().filter(|held| held.position >= position) else {
            return self.len();
        };
        let back = newest.position.index() - position.index();
        let guess = (self.len() as u64 - 1).saturating_sub(back) as usize;
        if self.rumors[guess].position == position {
            return guess;
        }
        let (mut low, mut high, mut stride) = (guess, guess, 1);
        while self.rumors[high].position < position {
            low = high + 1;
            high = (high + stride).min(self.len() - 1);
            stride *= 2;
        }
        while low > 0 && self.rumors[low - 1].position >= position {
            high = low - 1;
            low = high.saturating_sub(stride - 1);
            stride *= 2;
        }
        while low < high {
            let middle = low.midpoint(high);
            if self.rumors[middle].position < position { low = middle + 1 } else { high = middle }
        }
        low
    }

    /// The slot of the first rumor that expires after `at`.
    pub(super) fn seek_expiry(&self, at: Instant) -> usize {
        self.rumors.partition_point(|held| held.expires_at <= at)
    }

    pub(super) fn find(&mut self, position: Position) -> Option<&mut Held> {
        self.get_mut(self.seek(position)).filter(|held| held.position == position)
    }

    /// Whether a rumor starts at `slot` and has all its parts.
    pub(super) fn is_whole(&self, slot: usize) -> bool {
        self.get(slot).is_some_and(|first| {
            let last = Position::new(first.position.index(), first.parts - 1);
            let at_last = self.get(slot + usize::from(first.parts) - 1);
            first.position.part() == 0 && at_last.is_some_and(|held| held.position == last)
        })
    }

    /// Stores a rumor whose position is not taken.
    pub(super) fn insert(&mut self, held: Held) {
        let slot = self.seek(held.position);
        self.bytes += cost(held.payload.len());
        self.rumors.insert(slot, held);
    }

    /// Drops the oldest rumor.
    pub(super) fn pop(&mut self, pool: &mut Pool) {
        if let Some(held) = self.rumors.pop_front() {
            self.bytes -= cost(held.payload.len());
            pool.give(held.payload);
        }
        if self.rumors.capacity() > 32 * self.len() + 16 {
            self.rumors.shrink_to(2 * self.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn seek_finds_the_first_at_or_after_through_gaps_and_parts(
            stored in prop::collection::hash_set((0..80_u64, 0..3_u16), 0..120),
        ) {
            let mut store = Store::default();
            for &(index, part) in &stored {
                store.insert(Held {
                    position: Position::new(index, part),
                    parts: 3,
                    sequence: 0,
                    count: 1,
                    run_back: 0,
                    expires_at: Instant::NEVER,
                    payload: Vec::new(),
                    marks: Marks::default(),
                });
            }
            prop_assert!(store.rumors.iter().is_sorted_by_key(|held| held.position));
            for sought in (0..82).flat_map(|index| (0..3).map(move |part| (index, part))) {
                let before = stored.iter().filter(|&&position| position < sought).count();
                prop_assert_eq!(store.seek(Position::new(sought.0, sought.1)), before);
            }
        }
    }
}
