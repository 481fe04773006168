//! One timer for each origin.
//!
//! A timer that is moved leaves its old entry in the heap, to be skipped or swept later. That
//! keeps the hot path free of searches and allocations.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Streams;
use crate::Instant;
use crate::wire::data::Source;

#[derive(Debug, Default)]
pub(super) struct Timers {
    heap: BinaryHeap<Reverse<(Timer, Source)>>,
    serial: u64,
    /// The heap's size after the last sweep.
    swept_len: usize,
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
    pub(super) fn set(&mut self, source: Source, timer: &mut Timer, at: Instant) {
        if at != timer.at {
            self.serial += 1;
            *timer = Timer { at, serial: self.serial };
            if at != Instant::NEVER {
                self.heap.push(Reverse((*timer, source)));
            }
        }
    }

    pub(super) fn next(&self) -> Instant {
        self.heap.peek().map_or(Instant::NEVER, |Reverse((timer, _))| timer.at)
    }

    pub(super) fn pop_due(&mut self, now: Instant, streams: &mut Streams) -> Option<Source> {
        while self.next() <= now {
            let Reverse((timer, source)) = self.heap.pop()?;
            if let Some((_, origin)) = streams.origin(source)
                && origin.timer == timer
            {
                origin.timer = Timer::UNSET;
                return Some(source);
            }
        }
        None
    }

    /// Drops dead entries: those on top, which would wake the worker for nothing, and all of them
    /// once they may outnumber the live ones.
    pub(super) fn tidy(&mut self, streams: &mut Streams) {
        let mut is_live = |Reverse((timer, source)): &Reverse<(Timer, Source)>| {
            streams.origin(*source).is_some_and(|(_, origin)| origin.timer == *timer)
        };
        if self.heap.len() > 2 * self.swept_len + 32 {
            self.heap.retain(&mut is_live);
            self.swept_len = self.heap.len();
        }
        while self.heap.peek().is_some_and(|top| !is_live(top)) {
            self.heap.pop();
        }
    }
}
