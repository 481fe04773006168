//! How one thread wakes another.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};

use rustix::event::{EventfdFlags, eventfd};

use crate::error::{Error, Result};

/// Wakes a thread, with a system call only if the thread has said that it sleeps.
#[derive(Debug)]
pub(in crate::engine) struct Alarm {
    sleeping: AtomicBool,
    /// The thread polls this eventfd for edges, and so never has to read it.
    event: OwnedFd,
}

impl Alarm {
    pub(super) fn new() -> Result<Self> {
        Ok(Self { sleeping: AtomicBool::new(false), event: event_fd()? })
    }

    /// Says that the thread will sleep. It must look at its queues once more before it does.
    pub(in crate::engine) fn set(&self) {
        self.sleeping.store(true, Relaxed);
        fence(SeqCst);
    }

    pub(in crate::engine) fn clear(&self) {
        self.sleeping.store(false, Relaxed);
    }

    /// Call this after giving the thread something to do.
    pub(in crate::engine) fn wake(&self) {
        fence(SeqCst);
        if self.sleeping.load(Relaxed) && self.sleeping.swap(false, SeqCst) {
            self.wake_always();
        }
    }

    pub(in crate::engine) fn wake_always(&self) {
        // The write fails only once the eventfd's counter is full, which takes 2^64 calls.
        let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
    }
}

impl AsFd for Alarm {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

pub(in crate::engine) fn event_fd() -> Result<OwnedFd> {
    eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)
        .map_err(Error::system("open an eventfd"))
}
