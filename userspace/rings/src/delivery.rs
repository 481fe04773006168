//! A record in a subscriber's ring: this header, the stream's name if the subscription has a
//! wildcard, and then a rumor's messages just as they were packed on the wire.

use gravicast_proto::{NodeId, OriginId};

/// What a subscriber is told of a run of messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeliveryHeader {
    /// Who published the messages.
    pub origin: OriginId,
    /// Messages that were missed just before this run.
    pub missed: u64,
    /// The first message's sequence number.
    pub sequence: u64,
    /// The length of the stream's name, which follows the header.
    pub name_bytes: u8,
}

impl DeliveryHeader {
    /// The length of an encoded header.
    pub const BYTES: usize = 29;

    /// The header's bytes.
    #[inline]
    pub fn encode(&self) -> [u8; Self::BYTES] {
        let mut bytes = [self.name_bytes; Self::BYTES];
        bytes[..8].copy_from_slice(&self.origin.node.0.to_le_bytes());
        bytes[8..12].copy_from_slice(&self.origin.serial.to_le_bytes());
        bytes[12..20].copy_from_slice(&self.missed.to_le_bytes());
        bytes[20..28].copy_from_slice(&self.sequence.to_le_bytes());
        bytes
    }

    /// The header at the start of `record`, if the record is long enough for the header and the
    /// name.
    #[inline]
    pub fn decode(record: &[u8]) -> Option<Self> {
        let (node, rest) = record.split_first_chunk()?;
        let (serial, rest) = rest.split_first_chunk()?;
        let (missed, rest) = rest.split_first_chunk()?;
        let (sequence, rest) = rest.split_first_chunk()?;
        let (&name_bytes, rest) = rest.split_first()?;
        let node = NodeId(u64::from_le_bytes(*node));
        (rest.len() >= name_bytes.into()).then_some(Self {
            origin: OriginId { node, serial: u32::from_le_bytes(*serial) },
            missed: u64::from_le_bytes(*missed),
            sequence: u64::from_le_bytes(*sequence),
            name_bytes,
        })
    }
}
