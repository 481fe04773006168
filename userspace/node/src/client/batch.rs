//! The messages and losses that one call of a subscriber found.

use gravicast_rings::Cursor;

use crate::message::{Event, Message, Missed, PublisherId};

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
            let (stream, publisher) = (self.stream, PublisherId(self.cursor.origin()));
            if self.cursor.has_unreported() {
                let count = self.cursor.take_unreported();
                return Some(Event::Missed(Missed { stream, publisher, count }));
            }
            if let Some((sequence, payload)) = self.cursor.next_message(self.records) {
                let message = Message { stream, publisher, sequence, missed: 0, payload };
                return Some(Event::Message(message));
            }
            self.cursor.next_record(self.records)?;
            self.stream = self.cursor.stream(self.records, self.pattern);
        }
    }
}

#[cfg(test)]
mod tests {
    use gravicast_proto::{NodeId, OriginId};
    use gravicast_rings::DeliveryHeader;

    use super::*;

    #[test]
    fn a_loss_that_a_single_receive_passed_is_told_in_the_next_batch() {
        let origin = OriginId { node: NodeId(1), serial: 1 };
        let header = DeliveryHeader { origin, missed: 7, sequence: 0, name_bytes: 0 }.encode();
        let records = [&(header.len() as u32).to_le_bytes()[..], &header].concat();
        let mut cursor = Cursor::default();
        cursor.next_record(&records).unwrap();
        cursor.rewind();
        let events: Vec<_> = Batch::new(&[], "grid", &mut cursor).collect();
        assert!(matches!(&events[..], [Event::Missed(missed)] if missed.count() == 7));
        assert!(cursor.is_done(&[]));
    }
}
