//! Messages as a rumor packs them: each behind its length as a varint.

use super::codec::Reader;

/// The largest message that a publisher may send.
pub const MESSAGE_BYTES_MAX: usize = 1 << 20;

/// Splits the first message off packed ones; `None` at the end, or if they are malformed.
#[inline]
pub fn split_message(packed: &[u8]) -> Option<(&[u8], &[u8])> {
    match packed.split_first()? {
        (&len @ ..0x80, rest) => rest.split_at_checked(len.into()),
        _ => split_long_message(packed),
    }
}

fn split_long_message(packed: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut reader = Reader::new(packed);
    let message = reader.varint().and_then(|len| reader.bytes(len)).ok()?;
    Some((message, reader.rest()))
}

/// Each of the packed messages.
#[inline]
pub fn messages(mut packed: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (message, rest) = split_message(packed)?;
        packed = rest;
        Some(message)
    })
}
