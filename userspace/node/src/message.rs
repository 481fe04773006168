//! What a subscriber receives.

use std::fmt;

use gravicast_proto::OriginId;

/// One message. It borrows from its subscriber, so copy what has to outlive the next call.
#[derive(Debug, Clone, Copy)]
pub struct Message<'a> {
    pub(crate) stream: &'a str,
    pub(crate) publisher: PublisherId,
    pub(crate) sequence: u64,
    pub(crate) missed: u64,
    pub(crate) payload: &'a [u8],
}

impl<'a> Message<'a> {
    /// The bytes that were published.
    #[inline]
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// The name of the stream that the message was published on.
    #[inline]
    pub fn stream(&self) -> &'a str {
        self.stream
    }

    /// Who published the message.
    #[inline]
    pub fn publisher(&self) -> PublisherId {
        self.publisher
    }

    /// The message's place among its publisher's messages, counted from 0. Below 100% there are
    /// gaps.
    #[inline]
    pub fn sequence(&self) -> u64 {
        self.sequence
    }

    /// How many messages of its share the subscriber missed since the message before this one.
    /// A [`Batch`](crate::Batch) reports such losses by [`Event::Missed`] instead.
    #[inline]
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

/// Messages of a subscriber's share that it will never get: they could not be had before their
/// deadline, or the subscriber read too slowly.
#[derive(Debug, Clone, Copy)]
pub struct Missed<'a> {
    pub(crate) stream: &'a str,
    pub(crate) publisher: PublisherId,
    pub(crate) count: u64,
}

impl<'a> Missed<'a> {
    /// How many messages were missed.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// The name of the stream that the missed messages were published on.
    pub fn stream(&self) -> &'a str {
        self.stream
    }

    /// Who published the missed messages.
    pub fn publisher(&self) -> PublisherId {
        self.publisher
    }
}

/// One item of a [`Batch`](crate::Batch).
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A message.
    Message(Message<'a>),
    /// A loss, at the place where the messages would have been.
    Missed(Missed<'a>),
}

/// Tells one [`Publisher`](crate::Publisher) from every other in the cluster, past and present.
/// It displays as its node's id and a serial number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublisherId(pub(crate) OriginId);

impl fmt::Display for PublisherId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
