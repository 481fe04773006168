//! Rumors that are larger than a path's packets, which cross that path as two pieces.

use std::collections::VecDeque;

use crate::tuning::send::{FIRST_PIECE_BYTES_MIN, PIECES_WAITING_MAX, RUMOR_SECTION_BYTES_MAX};
use crate::types::{DropReason, Drops, NodeId, StreamId};
use crate::wire::data::{Data, PIECE_HEADER_BYTES, Piece};
use crate::wire::{SECTION_HEADER_BYTES, Writer};

/// The sending side: cuts rumors in two, and numbers the pairs.
#[derive(Debug, Default)]
pub(crate) struct Splitter {
    last_id: u32,
}

impl Splitter {
    /// Ends `packet` with the first piece of `rumor`, and leaves the section of the second in
    /// `second_piece`. False if the packet has too little room.
    pub(crate) fn split(
        &mut self,
        stream: StreamId,
        rumor: &Data<'_>,
        packet: &mut Writer<'_>,
        second_piece: &mut Vec<u8>,
    ) -> bool {
        let room = packet.room().saturating_sub(PIECE_HEADER_BYTES);
        let mut section = [0; RUMOR_SECTION_BYTES_MAX];
        let mut writer = Writer::new(&mut section);
        if room < FIRST_PIECE_BYTES_MIN || !rumor.write(&mut writer) {
            return false;
        }
        let end = writer.len();
        let body = &section[SECTION_HEADER_BYTES..end];
        let (first, second) = body.split_at(room.min(body.len()));
        self.last_id = self.last_id.wrapping_add(1);
        let piece = |second, bytes| Data::Piece(Piece { stream, id: self.last_id, second, bytes });
        second_piece.resize(PIECE_HEADER_BYTES + second.len(), 0);
        piece(false, first).write(packet)
            && piece(true, second).write(&mut Writer::new(second_piece))
    }
}

/// The receiving side: keeps each piece until its other half comes.
#[derive(Debug, Default)]
pub(crate) struct Joiner {
    waiting: VecDeque<Waiting>,
    spares: Vec<Vec<u8>>,
}

#[derive(Debug)]
struct Waiting {
    /// The sender, the stream and the id, which both pieces of a rumor share.
    pair: (NodeId, StreamId, u32),
    second: bool,
    bytes: Vec<u8>,
}

impl Joiner {
    /// Takes a piece. If its other half is here, returns the body of the rumor's section, in a
    /// buffer to [`Self::recycle`].
    pub(crate) fn join(
        &mut self,
        from: NodeId,
        piece: Piece<'_>,
        drops: &Drops,
    ) -> Option<Vec<u8>> {
        if piece.bytes.len() > RUMOR_SECTION_BYTES_MAX {
            drops.count(DropReason::Malformed);
            return None;
        }
        let pair = (from, piece.stream, piece.id);
        let other =
            self.waiting.iter().rposition(|it| it.pair == pair && it.second != piece.second);
        if let Some(Waiting { mut bytes, .. }) = other.and_then(|slot| self.waiting.remove(slot)) {
            bytes.extend_from_slice(piece.bytes);
            if !piece.second {
                bytes.rotate_right(piece.bytes.len());
            }
            return Some(bytes);
        }
        if self.waiting.len() == PIECES_WAITING_MAX
            && let Some(oldest) = self.waiting.pop_front()
        {
            drops.count(DropReason::TableFull);
            self.recycle(oldest.bytes);
        }
        let new = || Vec::with_capacity(RUMOR_SECTION_BYTES_MAX);
        let mut bytes = self.spares.pop().unwrap_or_else(new);
        bytes.extend_from_slice(piece.bytes);
        self.waiting.push_back(Waiting { pair, second: piece.second, bytes });
        None
    }

    /// Takes back a buffer that [`Self::join`] returned.
    pub(crate) fn recycle(&mut self, mut buffer: Vec<u8>) {
        buffer.clear();
        self.spares.push(buffer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::{KEY, on_wire};
    use crate::wire::data::{RUMOR, Rumor, Via};
    use crate::wire::{Section, sections};

    #[test]
    fn a_rumor_is_whole_again_in_whichever_order_its_pieces_come() {
        let payload: Vec<_> = [0xe8, 0x07].into_iter().chain((0..1_000).map(|n| n as u8)).collect();
        let rumor = Data::Rumor(KEY, Rumor { payload: &payload, ..on_wire(0, Via::Random) });
        let (mut first, mut second) = (vec![0; 600], Vec::new());
        let mut packet = Writer::new(&mut first);
        assert!(Splitter::default().split(KEY.stream, &rumor, &mut packet, &mut second));

        for order in [[&first, &second], [&second, &first]] {
            let mut joiner = Joiner::default();
            let [early, body] =
                order.map(|bytes| match Data::read(sections(bytes).next().unwrap().unwrap()) {
                    Ok(Some(Data::Piece(piece))) => {
                        joiner.join(NodeId(1), piece, &Drops::default())
                    }
                    other => panic!("{other:?} is no piece"),
                });
            assert_eq!(early, None);
            let joined = Section { kind: RUMOR, body: &body.unwrap() };
            assert_eq!(Data::read(joined).unwrap().as_ref(), Some(&rumor));
        }
    }
}
