//! The sending handle.
#![allow(unused)]
use crate::*;

/// Sends on one stream. What was sent before it is dropped still goes out.
#[derive(Debug)]
pub struct Publisher(());

impl Publisher {
    /// Sends a message, waiting for room.
    pub fn send(&mut self, message: &[u8]) -> Result<()> {
        Err(Error::stopped())
    }
    /// Sends a message if there is room now, and returns whether it did.
    pub fn try_send(&mut self, message: &[u8]) -> Result<bool> {
        Err(Error::stopped())
    }
    /// Sends a message if there is room within `timeout`, and returns whether it did.
    pub fn send_timeout(&mut self, message: &[u8], timeout: std::time::Duration) -> Result<bool> {
        Err(Error::stopped())
    }
    /// Waits until the node knows the stream's members and holds every message sent so far.
    pub fn flush(&mut self) -> Result<()> {
        Err(Error::stopped())
    }
    /// What subscribers know this publisher by.
    pub fn id(&self) -> PublisherId {
        unimplemented!()
    }
}
