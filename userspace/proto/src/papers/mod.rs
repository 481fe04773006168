//! The papers' protocols as published. A node runs none of this unless a scenario or a hidden flag
//! asks for it.

pub(crate) mod agg;
mod go;
mod lpbcast;
mod rounds;
mod spread;
pub(crate) mod steering;

pub(crate) use spread::spread;
