//! What subscribers are promised, and the record of a promise that was broken.

use std::fmt;

use serde::Serialize;

/// What a subscriber is promised.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Promise {
    /// No message comes twice.
    AtMostOnce,
    /// A message is what was published, on a stream that was asked for.
    ByteForByte,
    /// Messages come in their publisher's order.
    InOrder,
    /// A full subscriber is told exactly how many messages it missed.
    MissedCounted,
    /// A full subscriber gets every message.
    Whole,
    /// A subscriber gets the share of the messages that it asked for.
    FairShare,
}

/// A promise that was broken.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Violation {
    /// The promise that was broken.
    pub promise: Promise,
    /// The time of the breach, in seconds from the start of the run.
    pub seconds: f64,
    /// The subscription that was wronged, and how.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "at {:.3} s, {}", self.seconds, self.detail)
    }
}
