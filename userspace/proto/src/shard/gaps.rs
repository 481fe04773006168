//! Which of an origin's rumors are still awaited.
//!
//! All before `next` that lies in no gap has been received, was not wanted, or was given up. That
//! makes this the dedup window too, and one that never has to forget.

use std::collections::VecDeque;
use std::ops::Range;

use crate::types::{Instant, NodeId, OriginId, Share};
use crate::wire::data::Position;

/// A run of positions that have not arrived. Its first is one that `share` takes.
#[derive(Debug, Clone)]
pub(super) struct Gap {
    pub(super) range: Range<Position>,
    /// What this node wanted when the gap opened.
    pub(super) share: Share,
    /// The node that showed us the gap.
    pub(super) advertiser: NodeId,
    pub(super) opened_at: Instant,
    pub(super) expires_at: Instant,
    /// When it was last asked for, or last shrank by an answer.
    pub(super) asked_at: Instant,
    pub(super) asks: u16,
    /// The asks among them that went to others than the parent.
    pub(super) asks_afar: u16,
}

/// What a rumor or a beacon shows about the positions before it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sighting {
    pub(super) now: Instant,
    pub(super) from: NodeId,
    pub(super) share: Share,
    pub(super) expires_at: Instant,
}

#[derive(Debug)]
pub(super) struct Gaps {
    origin: OriginId,
    pub(super) open: VecDeque<Gap>,
    /// One past the highest position known to exist.
    next: Position,
}

impl Gaps {
    pub(super) fn new(origin: OriginId) -> Self {
        Self { origin, open: VecDeque::new(), next: Position::default() }
    }

    pub(super) fn next(&self) -> Position {
        self.next
    }

    /// The first index that is not settled.
    pub(super) fn frontier(&self) -> u64 {
        self.open.front().map_or(self.next, |gap| gap.range.start).index()
    }

    /// Notes that all before `end` exists.
    pub(super) fn reveal(&mut self, end: Position, sighting: Sighting) {
        let range = self.next..end;
        self.next = self.next.max(end);
        if sighting.expires_at > sighting.now
            && let Some(range) = self.wanted(range, sighting.share)
        {
            self.open.push_back(Gap {
                range,
                share: sighting.share,
                advertiser: sighting.from,
                opened_at: sighting.now,
                expires_at: sighting.expires_at,
                asked_at: sighting.now,
                asks: 0,
                asks_afar: 0,
            });
        }
    }

    /// Takes `range` out of what is awaited; false if it was not, which makes it a duplicate.
    pub(super) fn fill(&mut self, range: Range<Position>, sighting: Sighting) -> bool {
        if range.start >= self.next {
            self.reveal(range.start, sighting);
            self.next = range.end;
            return true;
        }
        let Some(slot) = self.slot_of(range.start) else { return false };
        self.next = self.next.max(range.end);
        let gap = &mut self.open[slot];
        let (before, after) = (gap.range.start..range.start, range.end..gap.range.end);
        let mut rest = gap.clone();
        // An answer that is still coming in needs no second request.
        rest.asked_at = sighting.now;
        rest.asks = rest.asks.min(1);
        // Nothing outlives a later rumor.
        gap.expires_at = gap.expires_at.min(sighting.expires_at);
        gap.range = before;

        let keeps_before = !gap.range.is_empty();
        match (keeps_before, self.wanted(after, rest.share)) {
            (true, Some(range)) => self.open.insert(slot + 1, Gap { range, ..rest }),
            (false, Some(range)) => self.open[slot] = Gap { range, ..rest },
            (false, None) => drop(self.open.remove(slot)),
            (true, None) => {}
        }
        true
    }

    /// Makes sure that no gap spans the start of the rumor `index`.
    pub(super) fn split_at(&mut self, index: u64) {
        let at = Position::of(index);
        if let Some(slot) = self.slot_of(at).filter(|&slot| self.open[slot].range.start < at) {
            let rest = self.open[slot].clone();
            self.open[slot].range.end = at;
            if let Some(range) = self.wanted(at..rest.range.end, rest.share) {
                self.open.insert(slot + 1, Gap { range, ..rest });
            }
        }
    }

    /// Stops waiting for the rumors before `index`.
    pub(super) fn give_up_before(&mut self, index: u64) {
        self.split_at(index);
        while self.open.pop_front_if(|gap| gap.range.start.index() < index).is_some() {}
        if self.next.index() < index && self.next.part() > 0 {
            self.next = Position::of(self.next.index() + 1);
        }
    }

    /// Gives up the oldest gaps while they have expired, or there are more than `most`.
    pub(super) fn expire(&mut self, now: Instant, most: usize) {
        self.open.drain(..self.open.len().saturating_sub(most));
        while self.open.pop_front_if(|gap| gap.expires_at <= now).is_some() {}
        if self.open.is_empty() && self.open.capacity() > 512 {
            self.open = VecDeque::new();
        }
    }

    fn slot_of(&self, position: Position) -> Option<usize> {
        let slot = self.open.partition_point(|gap| gap.range.end <= position);
        self.open.get(slot).filter(|gap| gap.range.start <= position).map(|_| slot)
    }

    /// `range` from the first position that `share` takes.
    fn wanted(&self, range: Range<Position>, share: Share) -> Option<Range<Position>> {
        if range.is_empty() || share == Share::NONE {
            return None;
        }
        let mut indices = range.start.index()..=range.end.index();
        let first = indices.find(|&index| share.takes(self.origin, index))?;
        Some(range.start.max(Position::of(first))..range.end).filter(|range| !range.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    const ORIGIN: OriginId = OriginId { node: NodeId(1), serial: 1 };

    proptest! {
        #[test]
        fn each_wanted_position_is_taken_exactly_once(
            arrivals in prop::collection::vec((0..40u64, 0..3u16), 0..400),
            fraction in prop::sample::select(vec![0.25, 1.0]),
        ) {
            let share = Share::from_fraction(fraction);
            let sighting =
                Sighting { now: Instant::START, from: NodeId(2), share, expires_at: Instant::NEVER };
            let parts = |index: u64| 1 + (index % 3) as u16;
            let mut gaps = Gaps::new(ORIGIN);
            let mut seen = BTreeSet::new();
            for (index, part) in arrivals.into_iter().filter(|a| share.takes(ORIGIN, a.0)) {
                let position = Position::new(index, part % parts(index));
                let new = gaps.fill(position..position.next(parts(index)), sighting);
                prop_assert_eq!(new, seen.insert(position));
                gaps.split_at(index / 2);
                let lacking = (0..).find(|&index| {
                    let has = |part| seen.contains(&Position::new(index, part));
                    share.takes(ORIGIN, index) && !(0..parts(index)).all(has)
                });
                prop_assert_eq!(gaps.frontier(), lacking.unwrap().min(gaps.next().index()));
            }
        }
    }
}
