//! Pseudo-random numbers: the generator behind a node's choices, and the hash that nodes share.

/// The generator behind every random choice, so that a seed replays a run.
pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// One step of SplitMix64. Tickets are computed with it, so it is part of the wire format.
pub(crate) fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}
