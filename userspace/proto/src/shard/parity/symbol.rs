//! A rumor as a symbol: the fields that every member has alike, then the payload, then zeros.

use std::time::Duration;

use super::field::Sum;
use crate::shard::store::StoredRumor;
use crate::types::mix;
use crate::wire::data::{Position, Rumor, Via};
use crate::wire::parity::SYMBOL_HEADER_BYTES;
use crate::wire::{Reader, Writer};

/// What the rumor at `position` is multiplied by in the symbol with this `serial`. It is never zero.
pub(super) fn coefficient(serial: u8, position: Position) -> u8 {
    (mix(position.bits() << 8 | u64::from(serial)) % 255) as u8 + 1
}

/// Adds `coefficient` times `rumor` to `sum`.
pub(super) fn add_rumor(sum: &mut Sum, coefficient: u8, rumor: &StoredRumor) {
    let mut header = [0; SYMBOL_HEADER_BYTES];
    let mut writer = Writer::new(&mut header);
    [rumor.payload.len() as u16, rumor.count, rumor.parts]
        .into_iter()
        .for_each(|it| writer.u16(it));
    writer.u32(rumor.sequence as u32);
    writer.u32(rumor.run_back);
    sum.add(coefficient, 0, &header);
    sum.add(coefficient, SYMBOL_HEADER_BYTES, &rumor.payload);
}

/// The rumor at `position` that `symbol` stands for, unless it is not sound. Its first message is
/// not before `sequence`. Its ages are left for the caller to fill in.
pub(super) fn read_rumor(symbol: &[u8], position: Position, sequence: u64) -> Option<Rumor<'_>> {
    let mut reader = Reader::new(symbol);
    let (len, count, parts) = (reader.u16().ok()?, reader.u16().ok()?, reader.u16().ok()?);
    let later = reader.u32().ok()?.wrapping_sub(sequence as u32);
    let rumor = Rumor {
        position,
        parts,
        sequence: sequence.checked_add(later.into()).filter(|&it| it <= u64::MAX >> 1)?,
        count,
        run_back: reader.u32().ok()?,
        age: Duration::ZERO,
        deadline: Duration::ZERO,
        origin_age: Duration::ZERO,
        via: Via::Random,
        hop: None,
        payload: reader.bytes(len.into()).ok()?,
    };
    (reader.rest().iter().all(|&byte| byte == 0) && rumor.is_sound()).then_some(rumor)
}
