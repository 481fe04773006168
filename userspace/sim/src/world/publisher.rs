//! An application that publishes at a set rate.

use std::time::Duration;

use gravicast_proto::{Instant, Intake};

use crate::ledger::Source;
use crate::scenario::Publish;

/// The most that one publisher's CPU allows, in messages a second. A guess.
const RATE_MAX: f64 = 2e6;

/// A publisher wakes no more often than this, and then sends all the messages that are due.
const TICK: Duration = Duration::from_micros(100);

#[derive(Debug)]
pub(super) struct Publisher {
    /// The publisher's index in the ledger's `sources`.
    source: usize,
    rate: f64,
    burst: u64,
    count: u64,
    stop_at: Instant,
    /// When the node reported the publisher ready, which is when the first message was due.
    ready_at: Instant,
    /// Whether a task to wake the publisher is planned, so that no second one is added.
    wake_planned: bool,
}

/// What a publisher needs after it has sent what it could.
pub(super) enum Next {
    /// A task that wakes the publisher at this time.
    WakeAt(Instant),
    /// Nothing: a planned task will wake the publisher, or the node will when it has room again.
    Wait,
    Close,
}

impl Publisher {
    pub(super) fn new(source: usize, spec: &Publish) -> Self {
        Self {
            source,
            rate: spec.rate.map_or(RATE_MAX, |rate| rate.0),
            burst: spec.burst.map_or(1, |burst| burst.0 as u64),
            count: spec.count.unwrap_or(u64::MAX),
            stop_at: spec.stop.map_or(Instant::NEVER, |stop| Instant::at(stop.0)),
            ready_at: Instant::NEVER,
            wake_planned: false,
        }
    }

    pub(super) fn mark_ready(&mut self, now: Instant) {
        self.ready_at = self.ready_at.min(now);
    }

    /// Notes that the task asked for by [`Next::WakeAt`] has come.
    pub(super) fn mark_woken(&mut self) {
        self.wake_planned = false;
    }

    /// Offers the node the messages that are due, and records those that it takes in `sources`. A
    /// publisher that has had to wait catches up. `message` is a buffer to build messages in.
    pub(super) fn send(
        &mut self,
        now: Instant,
        intake: &mut Intake<'_>,
        sources: &mut [Source],
        message: &mut Vec<u8>,
    ) -> Next {
        let source = &mut sources[self.source];
        let batch = (RATE_MAX * TICK.as_secs_f64()) as usize;
        for _ in 0..batch {
            let sequence = source.published_at.len() as u64;
            if sequence >= self.count || now >= self.stop_at {
                return Next::Close;
            }
            let due_seconds = (sequence - sequence % self.burst) as f64 / self.rate;
            let due = self.ready_at + Duration::from_secs_f64(due_seconds);
            if due > now {
                return self.sleep_until(due.min(self.stop_at).max(now + TICK));
            }
            source.write(sequence, message);
            if !intake.push(message) {
                return Next::Wait;
            }
            source.published_at.push(now);
            source.bytes += message.len() as u64;
        }
        self.sleep_until(now + TICK)
    }

    fn sleep_until(&mut self, at: Instant) -> Next {
        if std::mem::replace(&mut self.wake_planned, true) { Next::Wait } else { Next::WakeAt(at) }
    }
}
