//! Adaptive Gravitational Gossip.

pub(super) mod push;
