//! Rumors that are larger than a path's packets, which cross it as two pieces.

use std::collections::VecDeque;

use crate::types::{DropReason, Drops, NodeId, StreamId};
use crate::wire::data::{Data, Piece};
use crate::wire::{SECTION_HEADER_BYTES, Writer};

/// The most pieces that wait for their other half, which is sent right behind them.
const WAITING_MAX: usize = 64;

/// More than the section of any rumor.
const SECTION_BYTES_MAX: usize = 1_536;
/// What a piece's section adds to its bytes.
const HEADER_BYTES: usize = SECTION_HEADER_BYTES + 13;
/// The least first piece, so that the second fits in any packet.
const FIRST_BYTES_MIN: usize = 400;

#[derive(Debug, Default)]
pub(super) struct Pieces {
    waiting: VecDeque<Waiting>,
    spare: Vec<Vec<u8>>,
    next_id: u32,
}

#[derive(Debug)]
struct Waiting {
    key: (NodeId, StreamId, u32),
    second: bool,
    bytes: Vec<u8>,
}

impl Pieces {
    /// Ends `packet` with the first piece of `rumor`, and leaves the second's section in `carry`.
    /// False if there is too little room.
    pub(super) fn split(
        &mut self,
        stream: StreamId,
        rumor: &Data<'_>,
        packet: &mut Writer<'_>,
        carry: &mut Vec<u8>,
    ) -> bool {
        let room = packet.room().saturating_sub(HEADER_BYTES);
        let mut section = [0; SECTION_BYTES_MAX];
        let mut writer = Writer::new(&mut section);
        if room < FIRST_BYTES_MIN || !rumor.write(&mut writer) {
            return false;
        }
        let end = writer.len();
        let body = &section[SECTION_HEADER_BYTES..end];
        let (first, second) = body.split_at(room.min(body.len()));
        self.next_id = self.next_id.wrapping_add(1);
        let piece = |second, bytes| Data::Piece(Piece { stream, id: self.next_id, second, bytes });
        carry.resize(HEADER_BYTES + second.len(), 0);
        piece(false, first).write(packet) && piece(true, second).write(&mut Writer::new(carry))
    }

    /// Takes a piece. With its other half here, returns the body of the rumor's section, in a
    /// buffer to [`Self::recycle`].
    pub(super) fn join(
        &mut self,
        from: NodeId,
        piece: Piece<'_>,
        drops: &Drops,
    ) -> Option<Vec<u8>> {
        if piece.bytes.len() > SECTION_BYTES_MAX {
            drops.count(DropReason::Malformed);
            return None;
        }
        let key = (from, piece.stream, piece.id);
        let other = self.waiting.iter().rposition(|it| it.key == key && it.second != piece.second);
        if let Some(Waiting { mut bytes, .. }) = other.and_then(|slot| self.waiting.remove(slot)) {
            bytes.extend_from_slice(piece.bytes);
            if !piece.second {
                bytes.rotate_right(piece.bytes.len());
            }
            return Some(bytes);
        }
        if self.waiting.len() == WAITING_MAX
            && let Some(oldest) = self.waiting.pop_front()
        {
            drops.count(DropReason::TableFull);
            self.recycle(oldest.bytes);
        }
        let mut bytes = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(SECTION_BYTES_MAX));
        bytes.extend_from_slice(piece.bytes);
        self.waiting.push_back(Waiting { key, second: piece.second, bytes });
        None
    }

    pub(super) fn recycle(&mut self, mut buffer: Vec<u8>) {
        buffer.clear();
        self.spare.push(buffer);
    }
}
