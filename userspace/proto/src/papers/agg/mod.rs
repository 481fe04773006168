//! Hopkinson et al., "Adaptive Gravitational Gossip" (AGG), as published.

pub(super) mod heuristics;
pub(crate) mod model;
pub(super) mod push;
#[cfg(test)]
mod tests;
mod trials;
