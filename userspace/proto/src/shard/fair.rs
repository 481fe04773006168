//! Sharing a binding bandwidth cap between streams, by deficit round robin.
//!
//! Each stream with a queue gets the same bytes in a turn, times its priority. A quiet stream thus
//! waits for one turn at most, and a burst only lengthens its own queue.

use std::collections::VecDeque;
use std::num::NonZeroU64;

use rustc_hash::FxHashMap;

use super::outbox::{Parcel, QUEUED_MAX};
use crate::types::{DropReason, Drops, NodeId, StreamId};
use crate::wire::data::{OriginKey, Via};

/// A stream's bytes in one turn: a full packet.
const QUANTUM_BYTES: usize = 1_500;
/// About what a rumor's header adds to it.
const HEADER_BYTES: usize = 50;
/// A stream with no more copies than this in its queue, or than a modest part of all, never
/// loses one to another's burst.
const RESERVED: usize = 16;

#[derive(Debug)]
pub(super) struct Fair {
    queues: FxHashMap<StreamId, Queue>,
    /// The streams in `queues`, in order of their turns.
    turns: VecDeque<StreamId>,
    /// Emptied queues, for their memory.
    spare: Vec<Queue>,
    len: usize,
    bytes_per_second: usize,
}

#[derive(Debug, Default)]
struct Queue {
    copies: VecDeque<(NodeId, Parcel, usize)>,
    bytes: usize,
    deficit_bytes: usize,
}

impl Fair {
    pub(super) fn new(bits_per_second: NonZeroU64) -> Self {
        Self {
            queues: FxHashMap::default(),
            turns: VecDeque::new(),
            spare: Vec::new(),
            len: 0,
            bytes_per_second: (bits_per_second.get() / 8).try_into().unwrap_or(usize::MAX),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }

    /// Whether `stream` has more than 20 ms of its turns queued. That keeps the link busy; more
    /// would only age.
    pub(super) fn is_backed_up(&self, stream: StreamId) -> bool {
        let most = (self.bytes_per_second / 50 / self.turns.len().max(1)).max(4 * QUANTUM_BYTES);
        self.queues.get(&stream).is_some_and(|queue| queue.bytes > most)
    }

    pub(super) fn push(&mut self, to: NodeId, copy: Parcel, payload_bytes: usize, drops: &Drops) {
        let part =
            if self.len < 2 * QUEUED_MAX { QUEUED_MAX / 4 / (self.turns.len() + 1) } else { 0 };
        let queue = self.queues.entry(copy.source.stream).or_insert_with(|| {
            self.turns.push_back(copy.source.stream);
            self.spare.pop().unwrap_or_default()
        });
        if self.len >= QUEUED_MAX && queue.copies.len() >= part.max(RESERVED) {
            return drops.count(DropReason::SendQueueFull);
        }
        let bytes = payload_bytes + HEADER_BYTES;
        match copy.via {
            // A subscriber is held up by this one.
            Via::Repair(_) => queue.copies.push_front((to, copy, bytes)),
            _ => queue.copies.push_back((to, copy, bytes)),
        }
        queue.bytes += bytes;
        self.len += 1;
    }

    /// Lets out 5 ms' worth: enough to stack small rumors, and too little to delay a quiet stream.
    pub(super) fn release(
        &mut self,
        mut priority: impl FnMut(OriginKey) -> u8,
        mut stage: impl FnMut(NodeId, Parcel),
    ) {
        let mut left = (self.bytes_per_second / 200).clamp(QUANTUM_BYTES, 64 << 10);
        while left > 0
            && let Some(stream) = self.turns.pop_front()
            && let Some(queue) = self.queues.get_mut(&stream)
        {
            let parts = queue.copies.front().map_or(1, |(_, copy, _)| priority(copy.source).max(1));
            queue.deficit_bytes += QUANTUM_BYTES * usize::from(parts);
            while let Some((to, copy, bytes)) =
                queue.copies.pop_front_if(|it| it.2 <= queue.deficit_bytes)
            {
                queue.deficit_bytes -= bytes;
                queue.bytes -= bytes;
                self.len -= 1;
                left = left.saturating_sub(bytes);
                stage(to, copy);
            }
            if !queue.copies.is_empty() {
                self.turns.push_back(stream);
            } else if let Some(queue) = self.queues.remove(&stream)
                && self.spare.len() < 64
                && queue.copies.capacity() <= 1_024
            {
                self.spare.push(Queue { deficit_bytes: 0, ..queue });
            }
        }
    }
}
