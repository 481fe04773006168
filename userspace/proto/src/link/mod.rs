//! The packet around the sections: its header, its seal, and the checks against replay.
//!
//! A packet names its recipient's run and that run's uptime, as the sender reckons it. A recording
//! is therefore worthless at another node, after a restart, or once [`FRESH`] has passed, and
//! nobody has to remember old packets for longer than that.

mod key;
mod opener;
mod sealer;

use std::net::SocketAddr;
use std::time::Duration;

pub use key::{Key, Keyring};
pub use opener::{Opener, Packet};
pub use sealer::Sealer;

use crate::wire::{Malformed, Reader, Writer};
use crate::{ClusterId, NodeId};

/// How far a packet's stamp may be from its recipient's uptime. It has to cover the time in
/// flight and in queues, and the drift of two clocks between two probes.
pub(crate) const FRESH: Duration = Duration::from_secs(10);

/// What the header and the seal add to a packet's sections.
pub(crate) const OVERHEAD_BYTES: usize = HEADER_BYTES + TAG_BYTES;

const MAGIC: [u8; 2] = *b"GV";
const VERSION: u8 = 1;
const HEADER_BYTES: usize = 36;
const TAG_BYTES: usize = 16;

const FLAG_CONTROL: u8 = 1;
const FLAG_BOUND: u8 = 2;
const FLAG_SEALED: u8 = 4;

/// Who a node is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    /// This run of the node. It must come from the operating system's generator.
    pub id: NodeId,
    /// Its cluster.
    pub cluster: ClusterId,
}

/// Whom a packet is for within a node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Plane {
    /// The shards.
    Data,
    /// The control plane.
    Control,
}

/// A packet that is ready at the start of the caller's buffer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Transmit {
    /// Where it goes.
    pub to: SocketAddr,
    /// Its UDP payload's length.
    pub len: usize,
}

/// The header after the magic and the version.
struct Header {
    flags: u8,
    cluster: ClusterId,
    key_id: u32,
    sender: NodeId,
    /// The sender's lane in the top byte, and that lane's counter below it.
    nonce: u64,
    /// The low half of the recipient's id.
    recipient: u32,
    stamp_seconds: u32,
}

impl Header {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            flags: reader.u8()?,
            cluster: ClusterId(reader.u32()?),
            key_id: reader.u32()?,
            sender: NodeId(reader.u64()?),
            nonce: reader.u64()?,
            recipient: reader.u32()?,
            stamp_seconds: reader.u32()?,
        })
    }

    fn write(&self, writer: &mut Writer<'_>) {
        writer.u8(self.flags);
        writer.u32(self.cluster.0);
        writer.u32(self.key_id);
        writer.u64(self.sender.0);
        writer.u64(self.nonce);
        writer.u32(self.recipient);
        writer.u32(self.stamp_seconds);
    }
}

/// What stands in for the seal without a key. It catches damage, not forgery.
fn checksum(bytes: &[u8]) -> [u8; TAG_BYTES] {
    xxhash_rust::xxh3::xxh3_128(bytes).to_le_bytes()
}

#[cfg(test)]
mod tests;
