//! The latest first copies that went to one contact.
//!
//! Each copy points back to the one before it. A path keeps its packets in order, so a recipient
//! that lacks the earlier copy knows it for lost, whatever other stripes are still to bring.

use crate::tuning::spread::TRAILS;
use crate::wire::data::{OriginKey, Position};

/// The position of the last copy, for a few origins.
#[derive(Debug, Default)]
pub(super) struct Trails([Option<(OriginKey, Position)>; TRAILS]);

impl Trails {
    /// How many positions the last copy of the origin `key` is before `position`; zero if that is
    /// not known.
    #[inline]
    pub(super) fn back(&self, key: OriginKey, position: Position) -> u32 {
        let last = self.0[slot(key)].filter(|&(other, _)| other == key);
        let back = last.and_then(|(_, last)| position.bits().checked_sub(last.bits()));
        back.and_then(|back| back.try_into().ok()).unwrap_or(0)
    }

    #[inline]
    pub(super) fn note(&mut self, key: OriginKey, position: Position) {
        self.0[slot(key)] = Some((key, position));
    }
}

fn slot(key: OriginKey) -> usize {
    (key.stream.0 >> 32 ^ key.origin.node.0 ^ u64::from(key.origin.serial)) as usize % TRAILS
}
