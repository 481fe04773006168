//! What a shard hands to a subscription.

use crate::wire::Reader;
use crate::{OriginId, StreamId, SubscriptionId};

/// Consecutive messages of one publisher, for one subscription.
#[derive(Debug, Clone, Copy)]
pub struct Delivery<'a> {
    /// Their stream.
    pub stream: StreamId,
    /// Their publisher.
    pub origin: OriginId,
    /// Messages of this origin that the subscription missed just before these.
    pub missed: u64,
    /// The first message's sequence number, counted from 0.
    pub sequence: u64,
    /// Zero if this only reports `missed`.
    pub count: u16,
    /// The messages, each behind its length as a varint; see [`messages`]. A message that is
    /// larger than a packet comes alone.
    pub packed: &'a [u8],
}

/// Where deliveries go.
pub trait Sink {
    /// Takes the whole delivery, or returns false for lack of room; the shard then tries again on
    /// a timer, holds the publisher back for a while, and counts what the reader loses.
    fn offer(&mut self, subscription: SubscriptionId, delivery: &Delivery<'_>) -> bool;

    /// Hints that the subscription may soon be offered a small delivery.
    fn warm(&self, _subscription: SubscriptionId) {}
}

/// Splits the first message off packed ones; `None` at the end, or if they are malformed.
#[inline]
pub fn split_message(packed: &[u8]) -> Option<(&[u8], &[u8])> {
    match packed.split_first()? {
        (&len @ ..0x80, rest) => rest.split_at_checked(len.into()),
        _ => split_long_message(packed),
    }
}

fn split_long_message(packed: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut reader = Reader::new(packed);
    let message = reader.varint().and_then(|len| reader.bytes(len)).ok()?;
    Some((message, reader.rest()))
}

/// Each of the packed messages.
#[inline]
pub fn messages(mut packed: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (message, rest) = split_message(packed)?;
        packed = rest;
        Some(message)
    })
}
