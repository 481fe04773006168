//! The largest packet that crosses a path, found with padded packets as in RFC 8899.
//!
//! A search tries the most that both ends take and, once that has failed, climbs through common
//! sizes. While data flows, the size in use is checked with each routine probe; if it no longer
//! passes while the least size does, the path falls back to that and searches again. A congested
//! path loses both sizes, and a fallback would make it worse by splitting each rumor in two.

use std::time::Duration;

use crate::types::Instant;
use crate::wire::PACKET_BYTES_MIN;

const LEAST: u16 = PACKET_BYTES_MIN as u16;

/// The UDP payloads of common MTUs: 1,280, tunnels, Ethernet and jumbo frames.
const RUNGS: [u16; 9] = [1_252, 1_352, 1_372, 1_392, 1_422, 1_452, 1_472, 3_952, 8_952];

/// At 30% loss each way, all of these fail once in a thousand times.
const TRIES: u8 = 10;

/// A check fails once this many packets of the least size have passed, and none of the size in use.
/// However much a path loses of both, that comes about by chance once in 500 times at most.
const WITNESSES: u8 = 9;

/// A check that has had neither outcome after this many tries leaves the size as it is.
const CHECK_TRIES: u8 = 40;

/// How long a path stays below its ceiling before it is searched again. A guess.
const SEARCH_PERIOD: Duration = Duration::from_secs(30);

pub(super) struct Path {
    /// The largest size known to pass.
    pub(super) bytes: u16,
    ceiling: u16,
    state: State,
    searched_at: Instant,
    tries: u8,
    /// The packets of the least size that have passed in this check.
    witnesses: u8,
    /// The tries that had been made when the last of them passed.
    witnessed_tries: u8,
    /// When the next try is due.
    pub(super) try_at: Option<Instant>,
    /// The sizes of padded packets that are to go now.
    owed: [Option<u16>; 2],
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Searching,
    Checking,
    Settled,
}

impl Path {
    /// A path whose search starts with its first [`Self::advance`].
    pub(super) fn new(now: Instant, ceiling: u16) -> Self {
        let ceiling = ceiling.max(LEAST);
        let mut path = Self {
            bytes: LEAST,
            ceiling,
            state: State::Settled,
            searched_at: now,
            tries: 0,
            witnesses: 0,
            witnessed_tries: 0,
            try_at: None,
            owed: [None; 2],
        };
        if ceiling > LEAST {
            path.begin(now, State::Searching);
        }
        path
    }

    fn begin(&mut self, now: Instant, state: State) {
        (self.state, self.try_at) = (state, Some(now));
        (self.tries, self.witnesses, self.witnessed_tries) = (0, 0, 0);
    }

    fn settle(&mut self) {
        (self.state, self.try_at) = (State::Settled, None);
    }

    /// Tests the size in use, or looks for a larger one if that is due.
    pub(super) fn check(&mut self, now: Instant) {
        if self.state != State::Settled {
            return;
        }
        if self.bytes < self.ceiling && now - self.searched_at >= SEARCH_PERIOD {
            self.begin(now, State::Searching);
        } else if self.bytes > LEAST {
            self.begin(now, State::Checking);
        }
    }

    /// Starts over after an outage, which will have failed every size.
    pub(super) fn search(&mut self, now: Instant) {
        if self.bytes < self.ceiling {
            self.begin(now, State::Searching);
        }
    }

    /// Makes the try that is due, if one is.
    pub(super) fn advance(&mut self, now: Instant, patience: impl Fn(u8) -> Duration) {
        if self.try_at.is_none_or(|at| now < at) {
            return;
        }
        match self.state {
            State::Searching if self.tries == TRIES => {
                self.searched_at = now;
                return self.settle();
            }
            State::Checking if self.witnesses >= WITNESSES => {
                self.bytes = LEAST;
                self.begin(now, State::Searching);
            }
            State::Checking if self.tries == CHECK_TRIES => return self.settle(),
            _ => {}
        }
        let rung = RUNGS.into_iter().find(|&rung| self.bytes < rung && rung < self.ceiling);
        self.owed = match self.state {
            State::Checking => [Some(self.bytes), (self.tries > 0).then_some(LEAST)],
            _ => [Some(self.ceiling), rung.filter(|_| self.tries > 0)],
        };
        // A path that still answers needs no backing off, and rumors expire while it is checked.
        self.try_at = Some(now + patience(self.tries - self.witnessed_tries));
        self.tries += 1;
    }

    /// The size of the next padded packet to send.
    pub(super) fn pop_owed(&mut self) -> Option<u16> {
        self.owed.iter_mut().find_map(Option::take)
    }

    /// A packet of `bytes` has reached the other end.
    pub(super) fn passed(&mut self, now: Instant, bytes: u16) {
        if self.state == State::Checking && bytes == LEAST {
            (self.witnesses, self.witnessed_tries) = (self.witnesses.saturating_add(1), self.tries);
        }
        if bytes < self.bytes || bytes > self.ceiling {
            return;
        }
        let grew = bytes > std::mem::replace(&mut self.bytes, bytes);
        match self.state {
            State::Checking => self.settle(),
            _ if bytes == self.ceiling => self.settle(),
            State::Searching if grew => (self.tries, self.try_at) = (1, Some(now)),
            _ => {}
        }
    }
}

/// Tells whether the shards are sending, since an idle node has no need to check its paths.
#[derive(Default)]
pub(super) struct Traffic {
    pub(super) control_packets: u64,
    data_packets: u64,
    pub(super) flowing: bool,
}

impl Traffic {
    pub(super) fn sample(&mut self, all_packets: u64) {
        let data_packets = all_packets.saturating_sub(self.control_packets);
        self.flowing = data_packets > std::mem::replace(&mut self.data_packets, data_packets);
    }
}
