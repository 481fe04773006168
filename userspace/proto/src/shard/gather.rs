//! Letting the copies for smaller shares gather at their origin.
//!
//! A member pays more for waking up than for a packet. A quarter of a busy stream, sent as it comes,
//! would wake it half as often as the whole. So while rumors follow each other closely, those copies
//! wait for company, and travel down their tree together.

use std::time::Duration;

use super::context::Context;
use super::origin::Origin;
use crate::types::{DropReason, Instant, NodeId};
use crate::wire::data::{Position, Via};

/// This many copies are a batch already.
const COPIES_MAX: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Gather {
    /// Until when the newest rumor may wait.
    spare_until: Instant,
    copies: Vec<(NodeId, Position, Via)>,
    due_at: Instant,
}

impl Gather {
    /// A rumor is sealed, `gap` after the last. `patience` is how long a message may wait.
    pub(super) fn note_rumor(&mut self, now: Instant, gap: Duration, patience: Duration) {
        // Longer saves more CPU, but a small share should not take twice as long as a whole one.
        self.spare_until = if gap < patience / 2 { now + patience / 2 } else { now };
    }

    /// Keeps a copy of the newest rumor; false if it should go now.
    pub(super) fn keep(&mut self, now: Instant, to: NodeId, position: Position, via: Via) -> bool {
        if self.copies.is_empty() {
            self.due_at = self.spare_until;
        }
        // None overtakes those before it.
        let waits = now < self.due_at || !self.copies.is_empty();
        self.copies.extend(waits.then_some((to, position, via)));
        waits
    }
}

impl Origin {
    /// Sends what has gathered, if it is due or a beacon would show it. Returns when to look again.
    pub(super) fn send_gathered(&mut self, context: &mut Context) -> Instant {
        let Some(publisher) = &mut self.publisher else { return Instant::NEVER };
        let (now, gather) = (context.now, &mut publisher.gather);
        let has_room = (1..COPIES_MAX).contains(&gather.copies.len());
        if has_room && now < gather.due_at && !self.beacons.is_due(now) {
            return gather.due_at;
        }
        for (to, position, via) in gather.copies.drain(..) {
            match self.store.find(position) {
                Some(held) => context.outbox.push(now, to, self.source, held, via),
                None => context.drops.count(DropReason::Evicted),
            }
        }
        gather.copies.shrink_to(2 * COPIES_MAX);
        Instant::NEVER
    }
}
