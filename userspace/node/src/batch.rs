//! Walking through the deliveries that a subscriber has copied out of its ring.

use std::mem;
use std::ops::Range;

use gravicast_proto::{NodeId, OriginId, split_message};

use crate::shared::{DeliveryHeader, split_record};
use crate::{Event, Message, Missed, PublisherId};

/// An iterator over what one [`Subscriber::recv_batch`](crate::Subscriber::recv_batch) found.
/// What is not taken from it comes again at the next call.
#[derive(Debug)]
pub struct Batch<'a> {
    records: &'a [u8],
    pattern: &'a str,
    stream: &'a str,
    cursor: &'a mut Cursor,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(records: &'a [u8], pattern: &'a str, cursor: &'a mut Cursor) -> Self {
        Self { records, pattern, stream: cursor.stream(records, pattern), cursor }
    }

    /// Whether nothing is left in it.
    pub fn is_empty(&self) -> bool {
        self.cursor.is_done(self.records)
    }
}

impl<'a> Iterator for Batch<'a> {
    type Item = Event<'a>;

    #[inline]
    fn next(&mut self) -> Option<Event<'a>> {
        loop {
            if self.cursor.untold > 0 {
                let (publisher, count) =
                    (self.cursor.publisher, mem::take(&mut self.cursor.untold));
                return Some(Event::Missed(Missed { stream: self.stream, publisher, count }));
            }
            if let Some(message) = self.cursor.message(self.records, self.stream) {
                return Some(Event::Message(message));
            }
            self.cursor.next_record(self.records)?;
            self.stream = self.cursor.stream(self.records, self.pattern);
        }
    }
}

/// A place in a run of whole records.
#[derive(Debug)]
pub(crate) struct Cursor {
    /// What is left of the current record's messages.
    messages: Range<usize>,
    name: Range<usize>,
    publisher: PublisherId,
    sequence: u64,
    /// All the losses that it has passed.
    pub(crate) missed: u64,
    /// Those of them that no message or event has told of yet.
    pub(crate) untold: u64,
}

impl Cursor {
    pub(crate) fn new() -> Self {
        let publisher = PublisherId(OriginId { node: NodeId(0), serial: 0 });
        Self { messages: 0..0, name: 0..0, publisher, sequence: 0, missed: 0, untold: 0 }
    }

    /// Goes to the start of new records.
    pub(crate) fn rewind(&mut self) {
        (self.messages, self.name) = (0..0, 0..0);
    }

    pub(crate) fn is_done(&self, records: &[u8]) -> bool {
        self.messages.start >= records.len() && self.untold == 0
    }

    #[inline]
    pub(crate) fn has_message(&self) -> bool {
        !self.messages.is_empty()
    }

    /// Takes the current record's next message.
    #[inline]
    pub(crate) fn message<'a>(
        &mut self,
        records: &'a [u8],
        stream: &'a str,
    ) -> Option<Message<'a>> {
        let (payload, rest) = split_message(records.get(self.messages.clone())?)?;
        self.messages.start = self.messages.end - rest.len();
        let sequence = self.sequence;
        self.sequence = sequence.wrapping_add(1);
        Some(Message { stream, publisher: self.publisher, sequence, missed: 0, payload })
    }

    /// Moves to the next record; `None` if there is none.
    pub(crate) fn next_record(&mut self, records: &[u8]) -> Option<()> {
        let rest = records.get(self.messages.end..)?;
        self.messages = records.len()..records.len();
        let (record, after) = split_record(rest)?;
        let header = DeliveryHeader::decode(record)?;
        let end = records.len() - after.len();
        let name_start = end - record.len() + DeliveryHeader::BYTES;
        self.name = name_start..name_start + usize::from(header.name_bytes);
        self.messages = self.name.end..end;
        self.publisher = PublisherId(header.origin);
        self.sequence = header.sequence;
        self.missed = self.missed.saturating_add(header.missed);
        self.untold = self.untold.saturating_add(header.missed);
        Some(())
    }

    /// The current record's stream. A subscription with no wildcard is named by its `pattern`.
    #[inline]
    pub(crate) fn stream<'a>(&self, records: &'a [u8], pattern: &'a str) -> &'a str {
        let name = records.get(self.name.clone()).filter(|name| !name.is_empty());
        name.and_then(|name| str::from_utf8(name).ok()).unwrap_or(pattern)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loss_that_a_single_receive_passed_is_told_in_the_next_batch() {
        let origin = OriginId { node: NodeId(1), serial: 1 };
        let header = DeliveryHeader { origin, missed: 7, sequence: 0, name_bytes: 0 }.encode();
        let records = [&(header.len() as u32).to_le_bytes()[..], &header].concat();
        let mut cursor = Cursor::new();
        cursor.next_record(&records).unwrap();
        cursor.rewind();
        let events: Vec<_> = Batch::new(&[], "grid", &mut cursor).collect();
        assert!(matches!(&events[..], [Event::Missed(missed)] if missed.count() == 7));
        assert!(cursor.is_done(&[]));
    }
}
