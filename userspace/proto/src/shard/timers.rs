//! One timer for each origin.
//!
//! A timer that is moved leaves its old entry in the heap, to be skipped or swept later. That
//! keeps the hot path free of searches and allocations.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use crate::types::Instant;
use crate::wire::data::OriginKey;

#[derive(Debug, Default)]
pub(super) struct Timers {
    heap: BinaryHeap<Reverse<(Timer, OriginKey)>>,
    serial: u64,
    /// The serials that count. Asking the origins would cost several cache misses for each entry.
    live: FxHashSet<u64>,
}

/// An origin's copy of its live entry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Timer {
    at: Instant,
    serial: u64,
}

impl Timer {
    pub(super) const UNSET: Self = Self { at: Instant::NEVER, serial: 0 };
}

impl Timers {
    pub(super) fn set(&mut self, source: OriginKey, timer: &mut Timer, at: Instant) {
        if at != timer.at {
            self.live.remove(&timer.serial);
            self.serial += 1;
            *timer = Timer { at, serial: self.serial };
            if at != Instant::NEVER {
                self.live.insert(self.serial);
                self.heap.push(Reverse((*timer, source)));
            }
        }
    }

    pub(super) fn next(&self) -> Instant {
        self.heap.peek().map_or(Instant::NEVER, |Reverse((timer, _))| timer.at)
    }

    /// An origin whose timer has fired. The caller unsets its copy.
    pub(super) fn pop_due(&mut self, now: Instant) -> Option<OriginKey> {
        while self.next() <= now {
            let Reverse((timer, source)) = self.heap.pop()?;
            if self.live.remove(&timer.serial) {
                return Some(source);
            }
        }
        None
    }

    /// Drops dead entries: those on top, which would wake the worker for nothing, and all of them
    /// once they outnumber the live ones.
    pub(super) fn tidy(&mut self) {
        let is_live =
            |Reverse((timer, _)): &Reverse<(Timer, OriginKey)>| self.live.contains(&timer.serial);
        if self.heap.len() > 2 * self.live.len() + 32 {
            self.heap.retain(is_live);
        }
        while self.heap.peek().is_some_and(|top| !is_live(top)) {
            self.heap.pop();
        }
    }
}
