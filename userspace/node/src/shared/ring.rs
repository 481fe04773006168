//! A queue of records from one producer to one consumer.
//!
//! A record is a 32-bit length and that many bytes, and may wrap around the end. One that is too
//! large for the ring leaves only its length there, marked, and its bytes in the ring's spill area,
//! which holds one record at a time. So even the smallest ring carries the largest message.
//!
//! The head and the tail count bytes from the start, and only ever tell one side how far the other
//! has come. Each side keeps its own offset, so a lie cannot lead it out of the ring.
//!
//! A side that is about to sleep says so, then looks once more. The other side moves its count, then
//! looks for a sleeper. With a fence between the two steps on each side, no wake-up is lost.
//!
//! That fence costs a fast publisher more than its message does. So a consumer that is busy with a
//! ring may excuse it, and then owes the ring a second look a while after it has said that it sleeps.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, compiler_fence, fence};
use std::time::Duration;

use rustix::thread::futex;

use super::Region;
use crate::MESSAGE_BYTES_MAX;

// The producer's cache line.
const TAIL: usize = 0;
const CONSUMER_WAITS: usize = 8;
const STATE: usize = 12;
// The consumer's.
const HEAD: usize = 64;
const WAKE_AT_HEAD: usize = 72;
const PRODUCER_WAITS: usize = 80;
const DATA: usize = 128;

const LENGTH_BYTES: usize = 4;
const SPILLED: u32 = 1 << 31;

/// The largest record: the largest message with its length and header.
pub(crate) const RECORD_BYTES_MAX: usize = MESSAGE_BYTES_MAX + 256;

/// The largest record that stays in a ring. It leaves the smallest of the fast rings room for more.
const INLINE_BYTES_MAX: usize = 96 << 10;

/// How much a consumer copies out at once: little enough to stay in the first-level cache.
const CHUNK_BYTES: usize = 16 << 10;

/// The other side broke the ring's rules.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Corrupt;

/// Where a ring's handle stands with the node. Only the node sets it, and never reads it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum State {
    /// The peers have yet to hear of it.
    Opening,
    Ready,
    Closed,
}

/// How a consumer that found nothing wants to hear of the next record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waiter {
    /// It sleeps in [`Ring::sleep_as_consumer`].
    Futex = 1,
    /// Through a bell or a descriptor.
    Signal,
    /// Not at all, since it will look again anyway. The producer skips its fence.
    Busy,
}

/// What both sides, and the control thread, can do to a ring.
#[derive(Debug, Clone)]
pub(crate) struct Ring(Region);

impl Ring {
    /// The ring in `region`; `None` if that is too small for one.
    pub(crate) fn new(region: Region) -> Option<Self> {
        (region.len() > DATA + LENGTH_BYTES).then_some(Self(region))
    }

    /// Empties the ring, before either side has it.
    pub(super) fn reset(&self) {
        self.0.write(0, &[0; DATA]);
    }

    pub(crate) fn region(&self) -> &Region {
        &self.0
    }

    /// Hints that its counts are about to be used.
    pub(crate) fn warm(&self) {
        self.0.warm(TAIL, HEAD + 1);
    }

    #[inline]
    pub(crate) fn state(&self) -> State {
        match self.0.u32(STATE).load(Acquire) {
            0 => State::Opening,
            1 => State::Ready,
            _ => State::Closed,
        }
    }

    /// Sets the state, and wakes whoever sleeps on the ring.
    pub(crate) fn set_state(&self, state: State) {
        self.0.u32(STATE).store(state as u32, Release);
        wake(self.0.u32(STATE));
        self.take_waiter();
        if self.0.u32(PRODUCER_WAITS).swap(0, SeqCst) != 0 {
            wake(self.0.u32(PRODUCER_WAITS));
        }
    }

    pub(crate) fn sleep_while_opening(&self, timeout: Duration) {
        sleep(self.0.u32(STATE), State::Opening as u32, timeout);
    }

    /// Asks to be woken by the next record. Look for records once more before sleeping.
    pub(crate) fn set_waiter(&self, waiter: Waiter) {
        self.0.u32(CONSUMER_WAITS).store(waiter as u32, Relaxed);
        fence(SeqCst);
    }

    pub(crate) fn sleep_as_consumer(&self, timeout: Duration) {
        sleep(self.0.u32(CONSUMER_WAITS), Waiter::Futex as u32, timeout);
    }

    /// After a push: wakes a consumer that sleeps. True if it wants a [`Waiter::Signal`] instead.
    #[inline]
    pub(crate) fn take_waiter(&self) -> bool {
        let word = self.0.u32(CONSUMER_WAITS);
        compiler_fence(SeqCst);
        if word.load(Relaxed) == Waiter::Busy as u32 {
            return false;
        }
        fence(SeqCst);
        if word.load(Relaxed) == 0 {
            return false;
        }
        let waiter = word.swap(0, SeqCst);
        if waiter == Waiter::Futex as u32 {
            wake(word);
        }
        waiter == Waiter::Signal as u32
    }

    #[inline]
    fn capacity(&self) -> usize {
        self.0.len() - DATA
    }

    #[inline]
    fn inline_bytes_max(&self) -> usize {
        INLINE_BYTES_MAX.min(self.capacity() - LENGTH_BYTES)
    }
}

fn sleep(word: &AtomicU32, while_value: u32, timeout: Duration) {
    // Whatever ends the sleep, the caller looks again.
    let _ = futex::wait(word, futex::Flags::empty(), while_value, timeout.try_into().ok().as_ref());
}

fn wake(word: &AtomicU32) {
    let _ = futex::wake(word, futex::Flags::empty(), 1);
}

/// The writing side.
#[derive(Debug)]
pub(crate) struct Producer {
    ring: Ring,
    tail: u64,
    offset: usize,
    /// The head as last read, so that the consumer's cache line is touched only when room is short.
    head: u64,
    /// The tail just after the last spilled record.
    spill_end: u64,
}

impl Producer {
    pub(crate) fn new(ring: Ring) -> Self {
        Self { ring, tail: 0, offset: 0, head: 0, spill_end: 0 }
    }

    #[inline]
    pub(crate) fn ring(&self) -> &Ring {
        &self.ring
    }

    /// Appends the record that `parts` make up; false if there is no room.
    #[inline(always)]
    pub(crate) fn push(&mut self, parts: &[&[u8]]) -> io::Result<bool> {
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
        self.ring.0.u64(TAIL).store(self.tail, Release);
        Ok(true)
    }

    /// Hints that another record of `len` bytes is about to be pushed.
    pub(crate) fn warm(&self, len: usize) {
        self.ring.0.warm(DATA + self.offset, len.min(CHUNK_BYTES));
    }

    /// Whether a record of `len` bytes would go to the spill area.
    #[inline]
    pub(crate) fn spills(&self, len: usize) -> bool {
        len > self.ring.inline_bytes_max()
    }

    /// Whether the spill area holds a record.
    pub(crate) fn has_spilled(&mut self) -> bool {
        !self.has_consumed(self.spill_end)
    }

    /// Frees the spill area, whose record is consumed. A consumer may have only said that it did so.
    pub(crate) fn free_spill(&self) {
        self.ring.0.free_spill();
    }

    #[inline]
    pub(crate) fn has_room(&mut self, len: usize) -> bool {
        self.has_consumed(self.head_for(len))
    }

    /// The head at which there is room for a record of `len` bytes.
    #[inline]
    fn head_for(&self, len: usize) -> u64 {
        let (len, least) = if self.spills(len) { (0, self.spill_end) } else { (len, 0) };
        let end = self.tail + (LENGTH_BYTES + len) as u64;
        end.saturating_sub(self.ring.capacity() as u64).max(least)
    }

    /// The head worth waking up for, to push `len` bytes: half the ring is free by then.
    pub(crate) fn head_worth_waiting_for(&self, len: usize) -> u64 {
        let half_free = self.tail.saturating_sub(self.ring.capacity() as u64 / 2);
        self.head_for(len).max(half_free)
    }

    /// The head at which the ring is empty.
    pub(crate) fn tail(&self) -> u64 {
        self.tail
    }

    #[inline]
    pub(crate) fn has_consumed(&mut self, head: u64) -> bool {
        if self.head < head {
            self.head = self.ring.0.u64(HEAD).load(Acquire).min(self.tail);
        }
        self.head >= head
    }

    pub(crate) fn sleep_until_consumed(&mut self, head: u64, timeout: Duration) {
        self.ring.0.u64(WAKE_AT_HEAD).store(head, Relaxed);
        self.ring.0.u32(PRODUCER_WAITS).store(1, Release);
        fence(SeqCst);
        if !self.has_consumed(head) {
            sleep(self.ring.0.u32(PRODUCER_WAITS), 1, timeout);
        }
    }

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        let until_end = self.ring.capacity() - self.offset;
        if bytes.len() < until_end {
            self.ring.0.write(DATA + self.offset, bytes);
            self.offset += bytes.len();
        } else {
            self.ring.0.write(DATA + self.offset, &bytes[..until_end]);
            self.ring.0.write(DATA, &bytes[until_end..]);
            self.offset = bytes.len() - until_end;
        }
        self.tail += bytes.len() as u64;
    }

    #[cold]
    fn spill(&mut self, parts: &[&[u8]]) -> io::Result<()> {
        let mut len = 0;
        for part in parts {
            self.ring.0.write_spill(len, part)?;
            len += part.len();
        }
        self.write(&(len as u32 | SPILLED).to_le_bytes());
        self.spill_end = self.tail;
        Ok(())
    }
}

/// The reading side.
#[derive(Debug)]
pub(crate) struct Consumer {
    ring: Ring,
    head: u64,
    offset: usize,
    /// The tail beyond which nothing is read, once the producer is gone.
    end: u64,
    peeked_spill: bool,
}

impl Consumer {
    pub(crate) fn new(ring: Ring) -> Self {
        Self { ring, head: 0, offset: 0, end: u64::MAX, peeked_spill: false }
    }

    pub(crate) fn ring(&self) -> &Ring {
        &self.ring
    }

    /// Hints that it is about to be read.
    pub(crate) fn warm(&self) {
        self.ring.warm();
        self.ring.0.warm(DATA + self.offset, 64);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.tail() == self.head
    }

    /// Ignores all that is pushed from now on.
    pub(crate) fn cut_off(&mut self) {
        self.end = self.tail();
    }

    /// Replaces `buffer` with a copy of the next records, for [`split_record`]. It is left empty if
    /// there are none, and otherwise holds at least one whole.
    pub(crate) fn peek(&mut self, buffer: &mut Vec<u8>) -> Result<(), Corrupt> {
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
            self.ring.0.read_spill(&mut buffer[LENGTH_BYTES..]).map_err(|_| Corrupt)
        } else if len <= self.ring.inline_bytes_max() && LENGTH_BYTES + len <= waiting {
            self.copy(LENGTH_BYTES + len, buffer);
            Ok(())
        } else {
            Err(Corrupt)
        }
    }

    /// Frees the whole records in the first `bytes` of what was peeked.
    pub(crate) fn consume(&mut self, mut bytes: usize) {
        if bytes > 0 && self.peeked_spill {
            self.ring.0.free_spill();
            bytes = LENGTH_BYTES;
        }
        self.offset = (self.offset + bytes) % self.ring.capacity();
        self.head += bytes as u64;
        self.ring.0.u64(HEAD).store(self.head, Release);
    }

    /// Gives records to `take` until it refuses one, they run out, or about `bytes_max` are taken.
    /// Returns the bytes taken, and whether one was refused.
    #[inline]
    pub(crate) fn drain(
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
            // Each look counts, so a producer that moves its tail to and fro cannot keep us here.
            taken += (buffer.len() - rest.len()).max(LENGTH_BYTES);
        }
        Ok((taken, refused))
    }

    /// After consuming: wakes a producer that waits for the room that there now is.
    pub(crate) fn wake_producer(&self) {
        fence(SeqCst);
        let word = self.ring.0.u32(PRODUCER_WAITS);
        if word.load(Acquire) != 0 && self.head >= self.ring.0.u64(WAKE_AT_HEAD).load(Relaxed) {
            word.store(0, SeqCst);
            wake(word);
        }
    }

    fn tail(&self) -> u64 {
        self.ring.0.u64(TAIL).load(Acquire).min(self.end)
    }

    /// Extends `buffer` to the first `len` bytes that wait.
    fn copy(&self, len: usize, buffer: &mut Vec<u8>) {
        while buffer.len() < len {
            let offset = (self.offset + buffer.len()) % self.ring.capacity();
            let piece = (len - buffer.len()).min(self.ring.capacity() - offset);
            self.ring.0.append(DATA + offset, piece, buffer);
        }
    }
}

/// Splits the first record off what was peeked; `None` if it is not there whole.
#[inline]
pub(crate) fn split_record(peeked: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = peeked.split_first_chunk()?;
    rest.split_at_checked(u32::from_le_bytes(*length) as usize)
}
