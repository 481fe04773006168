//! The receiving handle.
#![allow(unused)]
use std::os::fd::BorrowedFd;
use std::time::Duration;

use crate::*;

/// Receives a share of the streams that it matches.
#[derive(Debug)]
pub struct Subscriber(());

impl Subscriber {
    /// Waits for the next message.
    pub fn recv(&mut self) -> Result<Message<'_>> {
        Err(Error::stopped())
    }
    /// Waits up to `timeout` for the next message.
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Option<Message<'_>>> {
        Err(Error::stopped())
    }
    /// The next message, if one waits.
    pub fn try_recv(&mut self) -> Result<Option<Message<'_>>> {
        Err(Error::stopped())
    }
    /// Messages and losses that wait, in order. Empty if none came in `timeout`, which may be zero
    /// or `Duration::MAX`. What is not taken from the batch comes again.
    pub fn recv_batch(&mut self, timeout: Duration) -> Result<Batch<'_>> {
        Err(Error::stopped())
    }
    /// How many messages were missed so far.
    pub fn missed(&self) -> u64 {
        0
    }
    /// Changes the share, with no gap or repeat.
    pub fn set_share(&mut self, share: Share) -> Result<()> {
        Err(Error::stopped())
    }
    /// A descriptor that turns readable once there may be more, after a call that found nothing.
    pub fn poll_fd(&mut self) -> Result<BorrowedFd<'_>> {
        Err(Error::stopped())
    }
}

/// An iterator over what one [`Subscriber::recv_batch`] found.
#[derive(Debug)]
pub struct Batch<'a>(&'a ());

impl Batch<'_> {
    /// Whether nothing is left in it.
    pub fn is_empty(&self) -> bool {
        true
    }
}

impl<'a> Iterator for Batch<'a> {
    type Item = Event<'a>;
    fn next(&mut self) -> Option<Event<'a>> {
        None
    }
}
