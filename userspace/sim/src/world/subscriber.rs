//! An application that subscribes, and that may read more slowly than messages come.

use gravicast_proto::Instant;

use crate::scenario::Subscribe;

/// The messages that can wait for a subscriber unless the scenario says otherwise. A guess.
const BUFFER_MESSAGES: u32 = 16_384;

/// A message counts as delivered once it is in the subscriber's buffer.
#[derive(Debug)]
pub(super) struct Subscriber {
    /// The subscription's index in the ledger's `readings`.
    reading: usize,
    /// The most messages that the application reads in a second.
    read_rate: f64,
    buffer_messages: f64,
    /// The messages in the buffer at the time `read_until`.
    waiting: f64,
    /// The time up to which the application's reading is accounted for. A stall moves this time
    /// into the future, so that nothing is read until then.
    read_until: Instant,
}

impl Subscriber {
    pub(super) fn new(reading: usize, spec: &Subscribe) -> Self {
        Self {
            reading,
            read_rate: spec.pace.map_or(f64::INFINITY, |pace| pace.0),
            buffer_messages: spec.buffer.map_or(BUFFER_MESSAGES, u32::from).into(),
            waiting: 0.0,
            read_until: Instant::START,
        }
    }

    pub(super) fn reading(&self) -> usize {
        self.reading
    }

    pub(super) fn stall(&mut self, until: Instant) {
        self.read_until = until;
    }

    /// Puts `count` messages in the buffer if they fit, and returns whether they did. An empty
    /// buffer takes any number, or else a delivery larger than the buffer would wait for ever.
    pub(super) fn take(&mut self, now: Instant, count: u16) -> bool {
        if now > self.read_until {
            let read = (now - self.read_until).as_secs_f64() * self.read_rate;
            (self.waiting, self.read_until) = ((self.waiting - read).max(0.0), now);
        }
        let keeps_up = self.read_rate.is_infinite() && now == self.read_until;
        let fits = keeps_up
            || self.waiting == 0.0
            || self.waiting + f64::from(count) <= self.buffer_messages;
        self.waiting += if fits && !keeps_up { count.into() } else { 0.0 };
        fits
    }
}
