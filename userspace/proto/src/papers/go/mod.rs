//! GO's gossip.

mod debts;
pub(crate) mod epidemic;
mod fill;
pub(super) mod gossip;
pub(crate) mod overlap;
mod queue;
mod sample;
mod schedule;
pub(super) mod survey;
