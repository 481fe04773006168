//! Messages into payloads: several small ones in one rumor, or one large one in many parts.

use crate::shard::store::Pool;
use crate::wire::data::PARTS_MAX;
use crate::wire::{MESSAGE_BYTES_MAX, Writer};

/// What a part's header has over a whole rumor's: the part's number and the count of parts.
const PART_HEADER_BYTES: usize = 4;

/// A rumor that still takes messages.
#[derive(Debug)]
pub(crate) struct OpenRumor {
    payload: Vec<u8>,
    bytes_max: usize,
    count: u16,
    count_max: u16,
}

impl OpenRumor {
    /// An empty rumor that takes up to `bytes_max`, and up to `count_max` messages.
    pub(crate) fn new(pool: &mut Pool, bytes_max: usize, count_max: u16) -> Self {
        Self { payload: pool.take(bytes_max), bytes_max, count: 0, count_max: count_max.max(1) }
    }

    /// Adds a message behind its length; false if it does not fit.
    #[inline]
    pub(crate) fn push(&mut self, message: &[u8]) -> bool {
        let prefix = if message.len() < 0x80 { 1 } else { 2 };
        if self.count >= self.count_max
            || self.payload.len() + prefix + message.len() > self.bytes_max
        {
            return false;
        }
        match message.len() {
            len @ ..0x80 => self.payload.push(len as u8),
            len => self.payload.extend_from_slice(&[len as u8 | 0x80, (len >> 7) as u8]),
        }
        self.payload.extend_from_slice(message);
        self.count += 1;
        true
    }

    /// Whether another message as long as those before it would not fit, so that waiting is in
    /// vain.
    pub(super) fn is_full(&self) -> bool {
        let mean_bytes = self.payload.len() / usize::from(self.count.max(1));
        self.payload.len() + mean_bytes > self.bytes_max || self.count >= self.count_max
    }

    /// The payload, in the smallest buffer that holds it, and the number of its messages.
    pub(crate) fn finish(self, pool: &mut Pool) -> (Vec<u8>, u16) {
        (pool.shrink(self.payload), self.count)
    }

    /// Gives the buffer back, with whatever is in it.
    pub(crate) fn discard(self, pool: &mut Pool) {
        pool.give(self.payload);
    }
}

/// A message that is larger than a packet, being cut into the parts of one rumor.
pub(crate) struct Parts<'a> {
    /// The message's length as a varint, which the first part starts with.
    prefix: [u8; 4],
    prefix_len: usize,
    rest: &'a [u8],
    part_bytes: usize,
    count: u16,
}

impl<'a> Parts<'a> {
    /// The parts of `message`, where a whole rumor could have `payload_bytes`.
    pub(crate) fn new(message: &'a [u8], payload_bytes: usize) -> Self {
        let rest = &message[..message.len().min(MESSAGE_BYTES_MAX)];
        let mut prefix = [0; 4];
        let mut writer = Writer::new(&mut prefix);
        writer.varint(rest.len() as u64);
        let (prefix_len, part_bytes) = (writer.len(), payload_bytes - PART_HEADER_BYTES);
        let count = (prefix_len + rest.len()).div_ceil(part_bytes) as u16;
        debug_assert!(count <= PARTS_MAX);
        Self { prefix, prefix_len, rest, part_bytes, count }
    }

    /// How many parts the whole message has.
    pub(crate) fn count(&self) -> u16 {
        self.count
    }

    /// The payload of the next part.
    pub(crate) fn next(&mut self, pool: &mut Pool) -> Option<Vec<u8>> {
        let prefix = &self.prefix[..std::mem::take(&mut self.prefix_len)];
        let part;
        (part, self.rest) = self.rest.split_at(self.rest.len().min(self.part_bytes - prefix.len()));
        (!part.is_empty()).then(|| {
            let mut payload = pool.take(prefix.len() + part.len());
            payload.extend_from_slice(prefix);
            payload.extend_from_slice(part);
            payload
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::wire::messages;

    proptest! {
        #[test]
        fn a_rumor_holds_the_messages_that_it_took_and_no_more_than_fit(
            lens in prop::collection::vec(0..400_usize, 1..30),
        ) {
            let mut pool = Pool::default();
            let mut open = OpenRumor::new(&mut pool, 1_000, 10);
            let taken: Vec<_> = lens.into_iter().filter(|&len| open.push(&vec![7; len])).collect();
            let (payload, count) = open.finish(&mut pool);
            prop_assert!(payload.len() <= 1_000 && count <= 10 && usize::from(count) == taken.len());
            prop_assert!(messages(&payload).map(<[u8]>::len).eq(taken));
        }

        #[test]
        fn the_parts_of_a_large_message_join_to_that_message(len in 990..20_000_usize) {
            let (mut pool, message) = (Pool::default(), Vec::from_iter((0..len).map(|n| n as u8)));
            let mut parts = Parts::new(&message, 1_000);
            let payloads = Vec::from_iter(std::iter::from_fn(|| parts.next(&mut pool)));
            prop_assert_eq!(payloads.len(), usize::from(parts.count()));
            prop_assert!(payloads.iter().all(|part| part.len() + PART_HEADER_BYTES <= 1_000));
            prop_assert!(messages(&payloads.concat()).eq([&message[..]]));
        }
    }
}
