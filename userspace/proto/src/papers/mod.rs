//! The papers' protocols as published. A node runs none of this unless a scenario or a hidden flag
//! asks for it.

pub(crate) mod go;
