//! What the queues hold in place of a rumor's bytes, which go straight from the store to the frame.

use crate::wire::data::{OriginKey, Position, Via};

/// One copy of one rumor, waiting to be sent.
#[derive(Debug, Clone, Copy)]
pub(super) struct QueuedCopy {
    pub(super) key: OriginKey,
    pub(super) position: Position,
    pub(super) via: Via,
}
