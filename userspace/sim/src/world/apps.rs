//! The applications on a node: publishers that keep a pace, and readers that may not.

use std::time::Duration;

use gravicast_proto::{Delivery, Instant, Intake, Sink, SubscriptionId};
use rustc_hash::FxHashMap;

use crate::scenario::{Publish, Subscribe};
use crate::{Ledger, Source};

/// The most that one publisher's CPU allows, in messages a second. A guess.
const RATE_MAX: f64 = 2e6;

/// A publisher wakes no more often than this, and then sends all that is due.
const TICK: Duration = Duration::from_micros(100);

/// The messages that can wait for a reader unless the scenario says otherwise. A guess.
const READER_BUFFER: u32 = 16_384;

#[derive(Debug)]
pub(super) struct Publisher {
    /// Its place in the ledger.
    pub(super) source: usize,
    rate: f64,
    burst: u64,
    count: u64,
    stop_at: Instant,
    /// When its first message was due.
    pub(super) ready_at: Instant,
    /// Whether the agenda holds its next turn.
    pub(super) scheduled: bool,
}

/// What a publisher does next.
pub(super) enum Next {
    At(Instant),
    WaitForRoom,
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
            scheduled: false,
        }
    }

    /// Offers the node the messages that are due. One that has had to wait catches up.
    pub(super) fn send(
        &self,
        now: Instant,
        intake: &mut Intake<'_>,
        source: &mut Source,
        message: &mut Vec<u8>,
    ) -> Next {
        let batch = (RATE_MAX * TICK.as_secs_f64()) as usize;
        for _ in 0..batch {
            let sequence = source.published_at.len() as u64;
            if sequence >= self.count || now >= self.stop_at {
                return Next::Close;
            }
            let due_seconds = (sequence - sequence % self.burst) as f64 / self.rate;
            let due = self.ready_at + Duration::from_secs_f64(due_seconds);
            if due > now {
                return Next::At(due.min(self.stop_at).max(now + TICK));
            }
            source.write(sequence, message);
            if !intake.push(message) {
                return Next::WaitForRoom;
            }
            source.published_at.push(now);
            source.bytes += message.len() as u64;
        }
        Next::At(now + TICK)
    }
}

/// A subscription's application. A message counts as delivered once it is in the reader's buffer.
#[derive(Debug)]
pub(super) struct Reader {
    /// Its place in the ledger.
    pub(super) reading: usize,
    pace: f64,
    buffer: f64,
    waiting: f64,
    /// It has read what it could up to this time, which a stall puts in the future.
    pub(super) read_until: Instant,
}

impl Reader {
    pub(super) fn new(reading: usize, spec: &Subscribe) -> Self {
        Self {
            reading,
            pace: spec.pace.map_or(f64::INFINITY, |pace| pace.0),
            buffer: spec.buffer.map_or(READER_BUFFER, u32::from).into(),
            waiting: 0.0,
            read_until: Instant::START,
        }
    }

    fn take(&mut self, now: Instant, count: u16) -> bool {
        if now > self.read_until {
            let read = (now - self.read_until).as_secs_f64() * self.pace;
            (self.waiting, self.read_until) = ((self.waiting - read).max(0.0), now);
        }
        let keeps_up = self.pace.is_infinite() && now == self.read_until;
        let fits =
            keeps_up || self.waiting == 0.0 || self.waiting + f64::from(count) <= self.buffer;
        self.waiting += if fits && !keeps_up { count.into() } else { 0.0 };
        fits
    }
}

/// A node's readers, as its shard sees them.
pub(super) struct Readers<'a> {
    pub(super) now: Instant,
    pub(super) readers: &'a mut FxHashMap<SubscriptionId, Reader>,
    pub(super) ledger: &'a mut Ledger,
}

impl Sink for Readers<'_> {
    fn offer(&mut self, subscription: SubscriptionId, delivery: &Delivery<'_>) -> bool {
        let Some(reader) = self.readers.get_mut(&subscription) else { return true };
        let taken = reader.take(self.now, delivery.count);
        if taken {
            self.ledger.deliver(self.now, reader.reading, delivery);
        }
        taken
    }
}
