//! Walking through the deliveries that a subscriber has copied out of its ring.

use std::mem;
use std::ops::Range;

use gravicast_proto::{NodeId, OriginId, split_message};

use crate::delivery::DeliveryHeader;
use crate::ring::split_record;

/// A position in a buffer of whole records. The caller keeps the buffer, and passes it to each
/// call.
#[derive(Debug)]
pub struct Cursor {
    /// What is left of the current record's messages.
    messages: Range<usize>,
    /// The stream's name in the current record; empty if the subscription has no wildcard.
    name: Range<usize>,
    origin: OriginId,
    sequence: u64,
    missed: u64,
    /// The part of `missed` that the application has not been told of yet.
    unreported: u64,
}

impl Default for Cursor {
    fn default() -> Self {
        let origin = OriginId { node: NodeId(0), serial: 0 };
        Self { messages: 0..0, name: 0..0, origin, sequence: 0, missed: 0, unreported: 0 }
    }
}

impl Cursor {
    /// Goes to the start of a new buffer. The counts of missed messages carry over.
    #[inline]
    pub fn rewind(&mut self) {
        (self.messages, self.name) = (0..0, 0..0);
    }

    /// Whether every message in `records` has been taken, and every loss reported.
    #[inline]
    pub fn is_done(&self, records: &[u8]) -> bool {
        self.messages.start >= records.len() && self.unreported == 0
    }

    /// Whether the current record has another message.
    #[inline]
    pub fn has_message(&self) -> bool {
        !self.messages.is_empty()
    }

    /// Takes the current record's next message, and returns its sequence number and payload.
    #[inline]
    pub fn next_message<'a>(&mut self, records: &'a [u8]) -> Option<(u64, &'a [u8])> {
        let (payload, rest) = split_message(records.get(self.messages.clone())?)?;
        self.messages.start = self.messages.end - rest.len();
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        Some((sequence, payload))
    }

    /// Moves to the next record; `None` if there is none.
    pub fn next_record(&mut self, records: &[u8]) -> Option<()> {
        let rest = records.get(self.messages.end..)?;
        self.messages = records.len()..records.len();
        let (record, after) = split_record(rest)?;
        let header = DeliveryHeader::decode(record)?;
        let end = records.len() - after.len();
        let name_start = end - record.len() + DeliveryHeader::BYTES;
        self.name = name_start..name_start + usize::from(header.name_bytes);
        self.messages = self.name.end..end;
        self.origin = header.origin;
        self.sequence = header.sequence;
        self.missed = self.missed.saturating_add(header.missed);
        self.unreported = self.unreported.saturating_add(header.missed);
        Some(())
    }

    /// The current record's stream. A subscription with no wildcard is named by its `pattern`.
    #[inline]
    pub fn stream<'a>(&self, records: &'a [u8], pattern: &'a str) -> &'a str {
        let name = records.get(self.name.clone()).filter(|name| !name.is_empty());
        name.and_then(|name| str::from_utf8(name).ok()).unwrap_or(pattern)
    }

    /// The publisher of the current record.
    #[inline]
    pub fn origin(&self) -> OriginId {
        self.origin
    }

    /// How many messages were missed, over all the records that the cursor has reached.
    #[inline]
    pub fn missed(&self) -> u64 {
        self.missed
    }

    /// Whether messages were missed since the last [`take_unreported`](Self::take_unreported).
    #[inline]
    pub fn has_unreported(&self) -> bool {
        self.unreported > 0
    }

    /// How many messages were missed since the last call.
    #[inline]
    pub fn take_unreported(&mut self) -> u64 {
        mem::take(&mut self.unreported)
    }
}
