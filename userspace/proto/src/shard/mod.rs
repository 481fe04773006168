//! The data plane of one worker.
#![allow(unused, missing_docs, clippy::all)]

use std::net::SocketAddr;
use std::sync::Arc;

use crate::wire::{Malformed, Section};
use crate::*;

pub struct ShardConfig {
    pub tuning: Tuning,
    pub advertise: SocketAddr,
    pub zone: ZoneId,
    /// The largest UDP payload that this node can send.
    pub packet_bytes: u16,
    /// The most that rumors, their origins and the send queues may take. At least 4 MiB on a node.
    pub memory_bytes: usize,
    /// How many packets can wait for this node before the kernel drops some.
    pub receive_packets: usize,
    pub seed: u64,
}

/// Consecutive messages of one publisher, for one subscription.
pub struct Delivery<'a> {
    pub stream: StreamId,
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

/// Splits the first message off packed ones; `None` at the end, or if they are malformed.
pub fn split_message(packed: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut reader = wire::Reader::new(packed);
    let message = reader.varint().and_then(|len| reader.bytes(len)).ok()?;
    Some((message, reader.rest()))
}

/// Each of the packed messages.
pub fn messages(mut packed: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (message, rest) = split_message(packed)?;
        packed = rest;
        Some(message)
    })
}

/// Where deliveries go.
pub trait Sink {
    /// Takes the whole delivery, or returns false for lack of room; the shard then tries again on
    /// a timer, holds the publisher back for a while, and counts what the reader loses.
    fn offer(&mut self, subscription: SubscriptionId, delivery: &Delivery<'_>) -> bool;
}

/// Takes one publisher's messages.
pub struct Intake<'a>(&'a mut Shard);

impl Intake<'_> {
    /// Takes a message of at most [`MESSAGE_BYTES_MAX`]. False means that flow control has no room:
    /// keep the message until [`Shard::poll_writable`] names this publisher.
    pub fn push(&mut self, message: &[u8]) -> bool {
        true
    }
}

pub struct Shard;

impl Shard {
    pub fn new(config: ShardConfig, sealer: Sealer, drops: Arc<Drops>) -> Self {
        Self
    }
    pub fn set_keys(&mut self, keys: &Keyring) {}
    /// Changes the memory bound; a smaller one evicts.
    pub fn set_memory_bytes(&mut self, bytes: usize) {}
    pub fn handle_update(&mut self, now: Instant, update: Update) {}
    pub fn handle_section(&mut self, now: Instant, sender: NodeId, section: Section<'_>) {}
    /// `None` if `Update::Publish` has not come yet, or the publisher is closed. Keep the intake for
    /// a whole batch: dropping it sends what should not wait for company.
    pub fn intake(&mut self, now: Instant, id: PublisherId) -> Option<Intake<'_>> {
        None
    }
    /// Ends a publisher, once all its messages are pushed.
    pub fn close_publisher(&mut self, now: Instant, id: PublisherId) {}
    /// Runs due timers, and does what the calls since the last one left to do: delivers, asks for
    /// gaps, reports. Call it after each batch of input, before `poll_transmit`. Take in all the
    /// packets that are waiting first (within reason), so that none of them is asked for again.
    pub fn process(&mut self, now: Instant, sink: &mut impl Sink) {}
    /// When to call `process` and `poll_transmit` again, if nothing arrives.
    pub fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }
    /// Fills and seals one packet in `buffer`. Packets to one node come in a row.
    pub fn poll_transmit(&mut self, now: Instant, buffer: &mut [u8]) -> Option<Transmit> {
        None
    }
    /// A publisher that was refused and has room again.
    pub fn poll_writable(&mut self) -> Option<PublisherId> {
        None
    }
    pub fn poll_event(&mut self) -> Option<Event> {
        None
    }
    pub fn memory_bytes(&self) -> usize {
        0
    }
}
