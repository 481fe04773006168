//! The papers' protocols as published. A node runs none of this unless a scenario or a hidden flag
//! asks for it.

mod agg;
pub(crate) mod go;
mod lpbcast;
mod rounds;
mod spread;

pub(crate) use spread::spread;
