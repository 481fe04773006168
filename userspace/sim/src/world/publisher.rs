//! An application that publishes at a set rate.

use std::time::Duration;

use gravicast_proto::{Instant, Intake};

use crate::ledger::{RATE_MAX, Source};

/// A publisher wakes no more often than this, and then sends all the messages that are due.
const TICK: Duration = Duration::from_micros(100);

#[derive(Debug)]
pub(super) struct Publisher {
    /// The publisher's index in the ledger's `sources`.
    source: usize,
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
    pub(super) fn new(source: usize) -> Self {
        Self { source, wake_planned: false }
    }

    pub(super) fn mark_ready(&self, now: Instant, sources: &mut [Source]) {
        sources[self.source].timetable.start(now);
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
            let Some(due) = source.timetable.next_at(sequence, now) else { return Next::Close };
            if due > now {
                return self.sleep_until(due.max(now + TICK));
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
