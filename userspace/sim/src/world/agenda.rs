//! A queue of items in order of time. Items for the same time keep the order in which they were
//! added, which makes a run repeatable.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use gravicast_proto::Instant;

/// The items lie in `slots`, and the heap holds only their times, serial numbers and slots. Small
/// entries keep the heap quick when there are a hundred thousand.
#[derive(Debug)]
pub(crate) struct Agenda<T> {
    heap: BinaryHeap<Reverse<(Instant, u64, usize)>>,
    slots: Vec<Option<T>>,
    free: Vec<usize>,
    added: u64,
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self { heap: BinaryHeap::new(), slots: Vec::new(), free: Vec::new(), added: 0 }
    }
}

impl<T> Agenda<T> {
    pub(crate) fn add(&mut self, at: Instant, item: T) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.slots[slot] = Some(item);
        self.added += 1;
        self.heap.push(Reverse((at, self.added, slot)));
    }

    pub(crate) fn next_at(&self) -> Instant {
        self.heap.peek().map_or(Instant::NEVER, |&Reverse((at, ..))| at)
    }

    /// The next item, if it is due by `limit`.
    pub(crate) fn pop(&mut self, limit: Instant) -> Option<T> {
        if self.next_at() > limit {
            return None;
        }
        let Reverse((.., slot)) = self.heap.pop()?;
        self.free.push(slot);
        self.slots[slot].take()
    }
}
