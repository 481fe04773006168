//! Constants of delivery: retries, the count of missed messages, and rate limits.

use std::ops::Range;
use std::time::Duration;

/// How soon a subscriber whose ring is full is tried again, while it keeps up. A guess.
pub(crate) const DELIVERY_RETRY: Duration = Duration::from_micros(500);

/// How soon a subscriber whose ring is full is tried again, once it has been left behind. A guess.
pub(crate) const DELIVERY_RETRY_BEHIND: Duration = Duration::from_millis(20);

/// Of a longer run of lost rumors, only this many tickets are looked at to estimate the messages
/// that a subscriber missed. A bound.
pub(crate) const MISSED_SCAN_MAX: u64 = 4_096;

/// Covers the time in flight, which ages leave out, when the birth of an origin is compared with
/// the last word from a forgotten one. A guess.
pub(crate) const HORIZON_MARGIN: Duration = Duration::from_secs(1);

/// A rate limiter measures the stream's rate over at least this long. A guess.
pub(crate) const LIMITER_PERIOD: Duration = Duration::from_millis(250);

/// A rate limiter asks for this many times the rumors that it needs, so that a publisher which
/// slows down is covered until the share has followed. A guess.
pub(crate) const LIMITER_HEADROOM: f64 = 3.0;

/// A rate limiter keeps its share while the one that it needs, divided by it, is in this range.
/// Each change is told to the whole stream, so a small one is not worth it. A guess.
pub(crate) const LIMITER_STEADY: Range<f64> = 0.4..1.5;

/// The distance between two messages that a rate limiter picks is its mean times a random number in
/// this range, so that no pattern is favoured. A guess.
pub(crate) const LIMITER_JITTER: Range<f64> = 0.5..1.5;
