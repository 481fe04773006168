//! Which origins have work: now, because input has touched them, or later, by their one timer each.
//!
//! A timer that is moved leaves its old entry in the heap, to be skipped or swept later. That
//! keeps the hot path free of searches and allocations.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rustc_hash::FxHashSet;

use crate::types::Instant;
use crate::wire::data::OriginKey;

/// The work of all of a shard's origins.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    /// The origins that have work for the next `Shard::process`.
    touched: VecDeque<OriginKey>,
    timers: BinaryHeap<Reverse<(Timer, OriginKey)>>,
    serial: u64,
    /// The serials of the timers that still count. Asking the origins would cost several cache
    /// misses for each entry of the heap.
    live: FxHashSet<u64>,
}

/// One origin's place on the agenda, which the origin keeps so that nothing has to be looked up.
#[derive(Debug, Default)]
pub(super) struct AgendaEntry {
    timer: Timer,
    is_touched: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Timer {
    at: Instant,
    serial: u64,
}

impl Default for Timer {
    fn default() -> Self {
        Self { at: Instant::NEVER, serial: 0 }
    }
}

impl AgendaEntry {
    /// The origin's work is under way, so anything that touches it from here on needs another pass.
    pub(super) fn note_started(&mut self) {
        self.is_touched = false;
    }

    /// [`Agenda::pop_due`] has named the origin.
    pub(super) fn note_fired(&mut self) {
        self.timer = Timer::default();
    }
}

impl Agenda {
    /// Gives an origin a turn in the next pass, unless it has one.
    pub(super) fn touch(&mut self, key: OriginKey, entry: &mut AgendaEntry) {
        if !std::mem::replace(&mut entry.is_touched, true) {
            self.touched.push_back(key);
        }
    }

    /// The origins that wait for their turn, in order.
    pub(super) fn touched(&self) -> &VecDeque<OriginKey> {
        &self.touched
    }

    pub(super) fn pop_touched(&mut self) -> Option<OriginKey> {
        self.touched.pop_front()
    }

    /// Moves an origin's timer to `at`; [`Instant::NEVER`] cancels it.
    pub(super) fn set_timer(&mut self, key: OriginKey, entry: &mut AgendaEntry, at: Instant) {
        if at != entry.timer.at {
            self.live.remove(&entry.timer.serial);
            self.serial += 1;
            entry.timer = Timer { at, serial: self.serial };
            if at != Instant::NEVER {
                self.live.insert(self.serial);
                self.timers.push(Reverse((entry.timer, key)));
            }
        }
    }

    /// When the earliest timer fires.
    pub(super) fn due_at(&self) -> Instant {
        self.timers.peek().map_or(Instant::NEVER, |Reverse((timer, _))| timer.at)
    }

    /// An origin whose timer has fired. The caller tells its entry, by [`AgendaEntry::note_fired`].
    pub(super) fn pop_due(&mut self, now: Instant) -> Option<OriginKey> {
        while self.due_at() <= now {
            let Reverse((timer, key)) = self.timers.pop()?;
            if self.live.remove(&timer.serial) {
                return Some(key);
            }
        }
        None
    }

    /// Drops the entries of timers that were moved: those on top of the heap, which would wake the
    /// worker for nothing, and all of them once they outnumber the live ones.
    pub(super) fn tidy(&mut self) {
        let is_live =
            |Reverse((timer, _)): &Reverse<(Timer, OriginKey)>| self.live.contains(&timer.serial);
        if self.timers.len() > 2 * self.live.len() + 32 {
            self.timers.retain(is_live);
        }
        while self.timers.peek().is_some_and(|top| !is_live(top)) {
            self.timers.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::{KEY, at_ms};

    #[test]
    fn an_origin_gets_one_turn_however_often_it_is_touched() {
        let (mut agenda, mut entry) = (Agenda::default(), AgendaEntry::default());
        (0..3).for_each(|_| agenda.touch(KEY, &mut entry));
        assert_eq!((agenda.pop_touched(), agenda.pop_touched()), (Some(KEY), None));
        entry.note_started();
        agenda.touch(KEY, &mut entry);
        assert_eq!(agenda.pop_touched(), Some(KEY));
    }

    #[test]
    fn a_timer_that_keeps_moving_fires_once_and_leaves_no_heap_of_entries() {
        let (mut agenda, mut entry) = (Agenda::default(), AgendaEntry::default());
        for ms in (1..=1_000).rev().chain([500]) {
            agenda.set_timer(KEY, &mut entry, at_ms(ms));
            agenda.tidy();
            assert!(agenda.timers.len() <= 35);
        }
        assert_eq!((agenda.due_at(), agenda.pop_due(at_ms(499))), (at_ms(500), None));
        assert_eq!((agenda.pop_due(at_ms(2_000)), agenda.pop_due(at_ms(2_000))), (Some(KEY), None));
    }
}
