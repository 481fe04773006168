//! How a client tells a worker which of its rings have messages, so that no idle ring is looked at.
//!
//! There is a bit for each place where a ring can be, a summary bit for each word of such bits,
//! and a state on top. Ringing takes a system call only when the worker has armed the bell to
//! sleep.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use crate::memory::{GRAIN_BYTES, Memory, Region};
use crate::ring::Ring;

const QUIET: u32 = 0;
const RUNG: u32 = 1;
const ARMED: u32 = 2;

/// The offset of the summary words, which follow the state.
const SUMMARY: usize = 8;

/// The bell between one client and one worker.
#[derive(Debug)]
pub struct Bell {
    region: Region,
    summary_words: usize,
}

impl Bell {
    /// The room that one bell takes in a mapping of `mapped_bytes`.
    pub(crate) fn bytes(mapped_bytes: usize) -> usize {
        (SUMMARY + summary_words(mapped_bytes) * 65 * 8).next_multiple_of(2 * GRAIN_BYTES)
    }

    /// The bell of `worker` at the start of `memory`; `None` if there is no room for it.
    pub fn new(memory: &Arc<Memory>, worker: usize) -> Option<Self> {
        let bytes = Self::bytes(memory.mapped_bytes());
        let region = memory.region(worker * bytes, bytes)?;
        Some(Self { region, summary_words: summary_words(memory.mapped_bytes()) })
    }

    /// The bit that stands for `ring` in a bell.
    #[inline]
    pub fn slot(ring: &Ring) -> usize {
        ring.region().offset() / GRAIN_BYTES
    }

    /// Marks `slot`. True if the worker has to be woken.
    #[inline]
    pub fn ring(&self, slot: usize) -> bool {
        let word = slot / 64;
        self.region.u64(self.word_at(word)).fetch_or(1 << (slot % 64), SeqCst);
        self.region.u64(SUMMARY + word / 64 * 8).fetch_or(1 << (word % 64), SeqCst);
        self.state().swap(RUNG, SeqCst) == ARMED
    }

    /// Whether the worker has yet to answer.
    #[inline]
    pub fn is_rung(&self) -> bool {
        self.state().load(Relaxed) == RUNG
    }

    /// Gives each marked slot to `visit`, and clears it. False if the bell was not rung.
    pub fn answer(&self, mut visit: impl FnMut(usize)) -> bool {
        if self.state().load(Relaxed) == QUIET || self.state().swap(QUIET, SeqCst) != RUNG {
            return false;
        }
        for summary in 0..self.summary_words {
            for word in self.take_bits(SUMMARY + summary * 8).map(|bit| summary * 64 + bit) {
                self.take_bits(self.word_at(word)).for_each(|bit| visit(word * 64 + bit));
            }
        }
        true
    }

    /// Asks for a wake-up when the bell is next rung. False if it has been rung and not answered.
    #[inline]
    pub fn arm(&self) -> bool {
        self.state().compare_exchange(QUIET, ARMED, SeqCst, SeqCst).is_ok()
    }

    #[inline]
    fn state(&self) -> &AtomicU32 {
        self.region.u32(0)
    }

    #[inline]
    fn word_at(&self, word: usize) -> usize {
        SUMMARY + (self.summary_words + word) * 8
    }

    #[inline]
    fn take_bits(&self, at: usize) -> impl Iterator<Item = usize> + use<> {
        let word = self.region.u64(at);
        let mut bits = if word.load(SeqCst) == 0 { 0 } else { word.swap(0, SeqCst) };
        std::iter::from_fn(move || {
            let bit = (bits != 0).then_some(bits.trailing_zeros() as usize)?;
            bits &= bits - 1;
            Some(bit)
        })
    }
}

fn summary_words(mapped_bytes: usize) -> usize {
    mapped_bytes.div_ceil(GRAIN_BYTES * 64 * 64)
}
