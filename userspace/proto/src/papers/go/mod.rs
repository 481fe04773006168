//! GO's gossip.

pub(crate) mod epidemic;
pub(crate) mod overlap;
