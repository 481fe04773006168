//! What the node can still take on: declared rates against the bandwidth cap, and tables against
//! their memory.

use super::stream::Stream;
use super::{Control, Refusal};
use crate::tuning::limits::SUBSCRIPTIONS_MAX;
use crate::types::{Share, StreamId, SubscribeOptions};

/// A rate is declared in messages, so admission takes each for a 64-byte reading with its part of
/// a full packet's headers.
const MESSAGE_BITS: f64 = 72.0 * 8.0;

/// A publisher sends a message about twice. A subscriber passes on about what it takes.
const PUBLISHER_COPIES: f64 = 2.0;

/// What a stream takes besides its members: with its counters, plan, name and timer.
const STREAM_BYTES: usize = size_of::<Stream>() + 400;
const SUBSCRIPTION_BYTES: usize = 160;

fn needed_bits(own_rate: u64, others_rate: u64, share: Share) -> u64 {
    let messages = own_rate as f64 * PUBLISHER_COPIES + others_rate as f64 * share.fraction();
    (messages * MESSAGE_BITS) as u64
}

impl Control {
    /// What the tables take now, by estimate.
    pub fn memory_bytes(&self) -> usize {
        self.streams.len() * STREAM_BYTES
            + self.subscriptions.len() * SUBSCRIPTION_BYTES
            + self.peers.memory_bytes()
            + self.door.memory_bytes()
            + self.interests.memory_bytes()
            + self.rosters.memory_bytes()
            + self.directory.memory_bytes()
            + self.wildcards.memory_bytes()
            + self.departed.memory_bytes()
    }

    /// What others tell of streams that this node is not in may fill only half of the memory.
    pub(super) fn has_room_for_interest(&self, ours: bool) -> bool {
        self.memory_bytes() < self.config.memory_bytes / if ours { 1 } else { 2 }
    }

    pub(super) fn admit_reader(
        &self,
        id: StreamId,
        options: SubscribeOptions,
    ) -> Result<(), Refusal> {
        if self.streams.get(&id).is_some_and(|stream| stream.readers.len() >= SUBSCRIPTIONS_MAX) {
            return Err(Refusal::TooMany);
        }
        self.admit_memory()?;
        self.admit_shares(&[id], options)
    }

    pub(super) fn admit_shares(
        &self,
        streams: &[StreamId],
        options: SubscribeOptions,
    ) -> Result<(), Refusal> {
        let (mut needed, mut committed) = (0u64, 0);
        for id in streams {
            let (stream, rate) = (self.streams.get(id), self.rosters.declared_rate(*id));
            let limit =
                options.max_rate.map_or(1.0, |max| f64::from(max.get()) / rate.max(1) as f64);
            let share = options.share.min(Share::from_fraction(limit));
            let share = stream.map_or(share, |stream| stream.share().max(share));
            let own_rate = stream.map_or(0, |stream| stream.declared_rate());
            needed = needed.saturating_add(needed_bits(own_rate.into(), rate, share));
            committed += stream.map_or(0, |stream| stream.committed_bits);
        }
        self.admit_bits(needed, committed)
    }

    pub(super) fn admit_publisher(&self, id: StreamId, rate: u32) -> Result<(), Refusal> {
        self.admit_memory()?;
        let committed = self.streams.get(&id).map_or(0, |stream| stream.committed_bits);
        self.admit_bits(committed + needed_bits(rate.into(), 0, Share::NONE), committed)
    }

    /// The last eighth is kept for the members of the streams that the node is in.
    fn admit_memory(&self) -> Result<(), Refusal> {
        let limit_bytes = self.config.memory_bytes;
        if self.memory_bytes() < limit_bytes - limit_bytes / 8 {
            return Ok(());
        }
        Err(Refusal::Memory { streams: self.streams.len(), limit_bytes })
    }

    /// Whether streams that now have `committed` may have `needed_bits`.
    fn admit_bits(&self, needed_bits: u64, committed: u64) -> Result<(), Refusal> {
        let Some(cap) = self.sealer.budget().bits_per_second() else { return Ok(()) };
        let free_bits = cap.get().saturating_sub(self.committed_bits - committed);
        if needed_bits <= free_bits.max(committed) {
            return Ok(());
        }
        Err(Refusal::Bandwidth { needed_bits, free_bits, cap_bits: cap.get() })
    }

    /// Counts a stream's need anew.
    pub(super) fn recommit(&mut self, id: StreamId) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        let others_rate = self.rosters.declared_rate(id).min(u32::MAX.into());
        let bits = needed_bits(stream.declared_rate().into(), others_rate, stream.share());
        self.committed_bits -= std::mem::replace(&mut stream.committed_bits, bits);
        self.committed_bits += bits;
    }
}
