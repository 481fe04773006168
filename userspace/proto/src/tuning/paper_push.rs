//! Constants of lpbcast's push and GO's gossip. The default path uses none of them.

/// The rounds that push has before a gap is asked for. From lpbcast.
pub(crate) const LPBCAST_ROUNDS_BEFORE_REPAIR: u32 = 3;

/// A copy that fewer than this fraction of the members can use is not worth its room. A guess.
pub(crate) const UTILITY_MIN: f32 = 0.01;

/// The rounds for which a debt waits for its neighbour's turn before the rate rises for it. A
/// guess.
pub(crate) const DEBT_PATIENCE_ROUNDS: i64 = 3;

/// The most packets in a round, whatever the bandwidth cap. A bound.
pub(crate) const ROUND_PACKETS_MAX: usize = 1_024;

/// What a rumor takes of a packet besides its payload. Derived: about its header with no route.
pub(crate) const STACKED_HEADER_BYTES: usize = 36;

/// The most copies of a rumor that one holder gives to nodes outside its stream. A guess.
pub(crate) const DETOURS_MAX: u8 = 2;

/// How often a packet's room is shared out anew, when a stratum held fewer rumors for the recipient
/// than were drawn from it. A bound.
pub(crate) const DRAWS_MAX: usize = 4;

/// How many of the nodes that have a rumor are remembered. Forgetting one costs a duplicate. A
/// guess.
pub(crate) const HOLDERS_MAX: usize = 12;

/// The queue may take this fraction of the shard's memory. Derived: half of what the tables have.
pub(crate) const QUEUE_MEMORY_DIVISOR: usize = 8;

/// The queue may always take this much. A guess.
pub(crate) const QUEUE_BYTES_MIN: usize = 256 << 10;

/// What a queued rumor is charged. Derived: twice its entry and its key in the table, a cohort and
/// a list of debts, since those grow by doubling.
pub(crate) const QUEUE_ENTRY_BYTES: usize = 352;

/// What a rumor that is carried for another stream is charged besides that and its payload.
/// Derived: its header.
pub(crate) const CARRIED_BYTES: usize = 160;

/// What a stream with queued rumors is charged. Derived: twice the size of its queue.
pub(crate) const STREAM_QUEUE_BYTES: usize = 640;
