//! The reading side of a ring.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::fence;

use super::futex::wake;
use super::layout::{
    CHUNK_BYTES, DATA, HEAD, LENGTH_BYTES, PRODUCER_WAITS, RECORD_BYTES_MAX, SPILLED, TAIL,
    WAKE_AT_HEAD,
};
use super::shared::Ring;

/// The producer broke the ring's rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Corrupt;

/// Takes records out of a ring.
#[derive(Debug)]
pub struct Consumer {
    ring: Ring,
    head: u64,
    offset: usize,
    /// The tail beyond which nothing is read, once the producer is gone.
    end: u64,
    peeked_spill: bool,
}

impl Consumer {
    /// The consumer of an empty ring.
    pub fn new(ring: Ring) -> Self {
        Self { ring, head: 0, offset: 0, end: u64::MAX, peeked_spill: false }
    }

    /// The ring that is read.
    #[inline]
    pub fn ring(&self) -> &Ring {
        &self.ring
    }

    /// Prefetches the ring's counts and the start of the next record.
    #[inline]
    pub fn warm(&self) {
        self.ring.warm();
        self.ring.region().warm(DATA + self.offset, 64);
    }

    /// Whether no record waits.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.tail() == self.head
    }

    /// Ignores all that is pushed from now on.
    pub fn cut_off(&mut self) {
        self.end = self.tail();
    }

    /// Replaces `buffer` with a copy of the next records, for [`split_record`]. The buffer is left
    /// empty if there are none, and otherwise holds at least one whole record.
    #[inline]
    pub fn peek(&mut self, buffer: &mut Vec<u8>) -> Result<(), Corrupt> {
        buffer.clear();
        let waiting = usize::try_from(self.tail().wrapping_sub(self.head)).map_err(|_| Corrupt)?;
        if waiting == 0 {
            return Ok(());
        } else if waiting > self.ring.capacity() {
            return Err(Corrupt);
        }
        self.copy(waiting.min(CHUNK_BYTES), buffer);
        let length = u32::from_le_bytes(*buffer.first_chunk().ok_or(Corrupt)?);
        let len = (length & !SPILLED) as usize;
        self.peeked_spill = length & SPILLED != 0;
        if self.peeked_spill && len <= RECORD_BYTES_MAX {
            buffer.resize(LENGTH_BYTES + len, 0);
            buffer[..LENGTH_BYTES].copy_from_slice(&(len as u32).to_le_bytes());
            self.ring.region().read_spill(&mut buffer[LENGTH_BYTES..]).map_err(|_| Corrupt)
        } else if len <= self.ring.inline_bytes_max() && LENGTH_BYTES + len <= waiting {
            self.copy(LENGTH_BYTES + len, buffer);
            Ok(())
        } else {
            Err(Corrupt)
        }
    }

    /// Frees the whole records in the first `bytes` of what was peeked.
    #[inline]
    pub fn consume(&mut self, mut bytes: usize) {
        if bytes > 0 && self.peeked_spill {
            self.ring.region().free_spill();
            bytes = LENGTH_BYTES;
        }
        self.offset = (self.offset + bytes) % self.ring.capacity();
        self.head += bytes as u64;
        self.ring.region().u64(HEAD).store(self.head, Release);
    }

    /// Gives records to `take` until it refuses one, they run out, or about `bytes_max` are taken.
    /// Returns the bytes taken, and whether a record was refused.
    #[inline]
    pub fn drain(
        &mut self,
        buffer: &mut Vec<u8>,
        bytes_max: usize,
        mut take: impl FnMut(&[u8]) -> bool,
    ) -> Result<(usize, bool), Corrupt> {
        let (mut taken, mut refused) = (0, false);
        while taken < bytes_max && !refused && !self.is_empty() {
            self.peek(buffer)?;
            let mut rest = &buffer[..];
            while let Some((record, after)) = split_record(rest) {
                refused = !take(record);
                if refused {
                    break;
                }
                rest = after;
            }
            self.consume(buffer.len() - rest.len());
            // Each look counts, so a producer that moves its tail to and fro cannot hold the loop.
            taken += (buffer.len() - rest.len()).max(LENGTH_BYTES);
        }
        Ok((taken, refused))
    }

    /// After consuming: wakes a producer that waits for the room that there now is.
    #[inline]
    pub fn wake_producer(&self) {
        fence(SeqCst);
        let word = self.ring.region().u32(PRODUCER_WAITS);
        if word.load(Acquire) != 0
            && self.head >= self.ring.region().u64(WAKE_AT_HEAD).load(Relaxed)
        {
            word.store(0, SeqCst);
            wake(word);
        }
    }

    #[inline]
    fn tail(&self) -> u64 {
        self.ring.region().u64(TAIL).load(Acquire).min(self.end)
    }

    /// Extends `buffer` to the first `len` bytes that wait.
    #[inline]
    fn copy(&self, len: usize, buffer: &mut Vec<u8>) {
        while buffer.len() < len {
            let offset = (self.offset + buffer.len()) % self.ring.capacity();
            let piece = (len - buffer.len()).min(self.ring.capacity() - offset);
            self.ring.region().append(DATA + offset, piece, buffer);
        }
    }
}

/// Splits the first record off what was peeked; `None` if only a part of that record is there.
#[inline]
pub fn split_record(peeked: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = peeked.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}
