//! Where each word of a ring lies, and how large records may be.

use gravicast_proto::MESSAGE_BYTES_MAX;

// The producer's cache line.
pub(super) const TAIL: usize = 0;
pub(super) const CONSUMER_WAITS: usize = 8;
pub(super) const STATE: usize = 12;
// The consumer's cache line.
pub(super) const HEAD: usize = 64;
pub(super) const WAKE_AT_HEAD: usize = 72;
pub(super) const PRODUCER_WAITS: usize = 80;
// The records.
pub(super) const DATA: usize = 128;

pub(super) const LENGTH_BYTES: usize = 4;
/// Set in a record's length if its bytes are in the spill area.
pub(super) const SPILLED: u32 = 1 << 31;

/// The largest record: the largest message with its length and header.
pub const RECORD_BYTES_MAX: usize = MESSAGE_BYTES_MAX + 256;

/// The largest record that does not spill. A publisher's largest ring still has room for a second.
pub(super) const INLINE_BYTES_MAX: usize = 96 << 10;

/// How much a consumer copies out at once: little enough to stay in the first-level cache.
pub(super) const CHUNK_BYTES: usize = 16 << 10;
