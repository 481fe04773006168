//! The protocol's settings, and every constant that shapes its behaviour.
//!
//! [`Tuning`] has what a scenario or a hidden flag can change. The constants are in a file for each
//! part of the protocol, and `data_relations` and `control_relations` assert at compile time how
//! they must stand to one another. Where a constant whose name ends in `DIVISOR` stands for a
//! fraction, that fraction is one over its value. The numbers that make up the wire format are not
//! tunable, and stay in `wire`, `link` and `types`.
//!
//! Each constant's comment ends with its source:
//!
//! | Source | Meaning |
//! |---|---|
//! | A paper or an RFC, by name | The value is taken from there |
//! | Derived | It follows from the arithmetic or the other constant that the comment names |
//! | Measured | A benchmark or a simulation chose it |
//! | A bound | It only limits memory or work, and ordinary loads stay well below it |
//! | A guess | Nothing but judgement chose it |

// The data path.
pub mod batching;
pub(crate) mod congestion;
mod data_relations;
pub(crate) mod deliver;
pub(crate) mod feedback;
pub(crate) mod link;
pub(crate) mod paper_push;
pub(crate) mod publish;
pub(crate) mod repair;
pub(crate) mod send;
pub(crate) mod spread;
pub(crate) mod store;

// Both halves.
mod controller;
pub(crate) mod limits;
pub(crate) mod parity;
mod settings;

// The control plane.
pub(crate) mod cluster;
pub(crate) mod control_memory;
mod control_relations;
pub(crate) mod paper_control;
pub(crate) mod peers;
pub(crate) mod streams;
pub(crate) mod weights;

pub use controller::{ControllerKind, UnknownController};
pub use settings::{Policy, Push, Stacking, Tuning};
