//! Sleeping on a word of shared memory, which works between processes.

use std::sync::atomic::AtomicU32;
use std::time::Duration;

use rustix::thread::futex;

pub(super) fn sleep(word: &AtomicU32, while_value: u32, timeout: Duration) {
    // Whatever ends the sleep, the caller looks again.
    let _ = futex::wait(word, futex::Flags::empty(), while_value, timeout.try_into().ok().as_ref());
}

pub(super) fn wake(word: &AtomicU32) {
    let _ = futex::wake(word, futex::Flags::empty(), 1);
}
