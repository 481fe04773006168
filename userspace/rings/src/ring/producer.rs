//! The writing side of a ring.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::fence;
use std::time::Duration;

use super::futex::sleep;
use super::layout::{
    CHUNK_BYTES, DATA, HEAD, LENGTH_BYTES, PRODUCER_WAITS, SPILLED, TAIL, WAKE_AT_HEAD,
};
use super::shared::Ring;

/// Appends records to a ring.
#[derive(Debug)]
pub struct Producer {
    ring: Ring,
    tail: u64,
    offset: usize,
    /// The head as last read, so that the consumer's cache line is touched only when room is short.
    head: u64,
    /// The tail just after the last spilled record.
    spill_end: u64,
}

impl Producer {
    /// The producer of an empty ring.
    pub fn new(ring: Ring) -> Self {
        Self { ring, tail: 0, offset: 0, head: 0, spill_end: 0 }
    }

    /// The ring that is written to.
    #[inline]
    pub fn ring(&self) -> &Ring {
        &self.ring
    }

    /// Appends the record that `parts` make up; false if there is no room.
    #[inline(always)]
    pub fn push(&mut self, parts: &[&[u8]]) -> io::Result<bool> {
        let len = parts.iter().map(|part| part.len()).sum();
        if !self.has_room(len) {
            return Ok(false);
        }
        if self.spills(len) {
            self.spill(parts)?;
        } else {
            self.write(&(len as u32).to_le_bytes());
            parts.iter().for_each(|part| self.write(part));
        }
        self.ring.region().u64(TAIL).store(self.tail, Release);
        Ok(true)
    }

    /// Prefetches the room for another record of `len` bytes.
    #[inline]
    pub fn warm(&self, len: usize) {
        self.ring.region().warm(DATA + self.offset, len.min(CHUNK_BYTES));
    }

    /// Whether a record of `len` bytes would go to the spill area.
    #[inline]
    pub fn spills(&self, len: usize) -> bool {
        len > self.ring.inline_bytes_max()
    }

    /// Whether the spill area holds a record.
    pub fn has_spilled(&mut self) -> bool {
        !self.has_consumed(self.spill_end)
    }

    /// Frees the spill area once its record is consumed. That is the consumer's job, but a client
    /// cannot be trusted to have done it.
    pub fn free_spill(&self) {
        self.ring.region().free_spill();
    }

    /// Whether a record of `len` bytes can be pushed now.
    #[inline]
    pub fn has_room(&mut self, len: usize) -> bool {
        self.has_consumed(self.head_for(len))
    }

    /// The head at which there is room for a record of `len` bytes.
    #[inline]
    fn head_for(&self, len: usize) -> u64 {
        let (len, head_min) = if self.spills(len) { (0, self.spill_end) } else { (len, 0) };
        let end = self.tail + (LENGTH_BYTES + len) as u64;
        end.saturating_sub(self.ring.capacity() as u64).max(head_min)
    }

    /// The head worth waking up for, to push `len` bytes: half the ring is free by then.
    pub fn head_worth_waiting_for(&self, len: usize) -> u64 {
        let half_free = self.tail.saturating_sub(self.ring.capacity() as u64 / 2);
        self.head_for(len).max(half_free)
    }

    /// The head at which the ring is empty.
    #[inline]
    pub fn tail(&self) -> u64 {
        self.tail
    }

    /// Whether the consumer has come as far as `head`.
    #[inline]
    pub fn has_consumed(&mut self, head: u64) -> bool {
        if self.head < head {
            self.head = self.ring.region().u64(HEAD).load(Acquire).min(self.tail);
        }
        self.head >= head
    }

    /// Sleeps until the consumer has come as far as `head`, or for `timeout`.
    pub fn sleep_until_consumed(&mut self, head: u64, timeout: Duration) {
        self.ring.region().u64(WAKE_AT_HEAD).store(head, Relaxed);
        self.ring.region().u32(PRODUCER_WAITS).store(1, Release);
        fence(SeqCst);
        if !self.has_consumed(head) {
            sleep(self.ring.region().u32(PRODUCER_WAITS), 1, timeout);
        }
    }

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        let until_end = self.ring.capacity() - self.offset;
        if bytes.len() < until_end {
            self.ring.region().write(DATA + self.offset, bytes);
            self.offset += bytes.len();
        } else {
            self.ring.region().write(DATA + self.offset, &bytes[..until_end]);
            self.ring.region().write(DATA, &bytes[until_end..]);
            self.offset = bytes.len() - until_end;
        }
        self.tail += bytes.len() as u64;
    }

    #[cold]
    fn spill(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        let mut len = 0;
        for part in parts {
            self.ring.region().write_spill(len, part)?;
            len += part.len();
        }
        self.write(&(len as u32 | SPILLED).to_le_bytes());
        self.spill_end = self.tail;
        Ok(())
    }
}
