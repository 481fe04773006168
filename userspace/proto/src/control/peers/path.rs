//! The largest packet that crosses a path, found with padded packets as in RFC 8899.
//!
//! A search tries the most that both ends take and, once that has failed, climbs through common
//! sizes. While data flows, the size in use is checked with each routine probe; if it no longer
//! passes while the least size does, the path falls back to that and searches again. A congested
//! path loses both sizes, and a fallback would make it worse by splitting each rumor in two.

use std::time::Duration;

use crate::tuning::peers::{
    PATH_CHECK_TRIES, PATH_FUTILE_PAUSE, PATH_FUTILE_TRIES, PATH_RUNGS, PATH_SEARCH_PERIOD,
    PATH_SEARCH_TRIES, PATH_WITNESSES,
};
use crate::types::Instant;
use crate::wire::PACKET_BYTES_MIN;

const BYTES_MIN: u16 = PACKET_BYTES_MIN as u16;

/// What is known of the path to one peer, and the search or check that is under way.
pub(super) struct Path {
    /// The largest size known to pass.
    bytes: u16,
    /// The largest size that both ends take.
    ceiling: u16,
    state: State,
    searched_at: Instant,
    tries: u8,
    /// The packets of the least size that have passed in this check.
    witnesses: u8,
    /// The tries that had been made when the last of them passed.
    witnessed_tries: u8,
    /// When the next try is due.
    try_at: Option<Instant>,
    owed: OwedSizes,
}

/// The sizes of the padded packets that are to go now.
#[derive(Default)]
struct OwedSizes {
    /// The size that is hoped for: the ceiling in a search, and the size in use in a check.
    hoped: Option<u16>,
    /// A smaller size, from the second try on: the next rung in a search, and the least in a check.
    fallback: Option<u16>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Searching,
    Checking,
    Idle,
}

impl Path {
    /// A path whose search starts with its first [`Self::advance`].
    pub(super) fn new(now: Instant, ceiling: u16) -> Self {
        let ceiling = ceiling.max(BYTES_MIN);
        let mut path = Self {
            bytes: BYTES_MIN,
            ceiling,
            state: State::Idle,
            searched_at: now,
            tries: 0,
            witnesses: 0,
            witnessed_tries: 0,
            try_at: None,
            owed: OwedSizes::default(),
        };
        if ceiling > BYTES_MIN {
            path.begin(now, State::Searching);
        }
        path
    }

    /// The largest size known to pass.
    pub(super) fn bytes(&self) -> u16 {
        self.bytes
    }

    /// When to call [`Self::advance`]; `None` while the path is idle.
    pub(super) fn try_at(&self) -> Option<Instant> {
        self.try_at
    }

    fn begin(&mut self, now: Instant, state: State) {
        (self.state, self.try_at) = (state, Some(now));
        (self.tries, self.witnesses, self.witnessed_tries) = (0, 0, 0);
    }

    fn rest(&mut self) {
        (self.state, self.try_at) = (State::Idle, None);
    }

    /// Tests the size in use, or looks for a larger one if that is due.
    pub(super) fn check(&mut self, now: Instant) {
        if self.state != State::Idle {
            return;
        }
        if self.bytes < self.ceiling && now - self.searched_at >= PATH_SEARCH_PERIOD {
            self.begin(now, State::Searching);
        } else if self.bytes > BYTES_MIN {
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
            State::Searching if self.tries == PATH_SEARCH_TRIES => {
                self.searched_at = now;
                return self.rest();
            }
            State::Checking if self.witnesses >= PATH_WITNESSES => {
                self.bytes = BYTES_MIN;
                self.begin(now, State::Searching);
            }
            State::Checking if self.tries == PATH_CHECK_TRIES => return self.rest(),
            _ => {}
        }
        let rung = PATH_RUNGS.into_iter().find(|&rung| self.bytes < rung && rung < self.ceiling);
        let (hoped, fallback) = match self.state {
            State::Checking => (self.bytes, Some(BYTES_MIN)),
            _ => (self.ceiling, rung),
        };
        self.owed = OwedSizes { hoped: Some(hoped), fallback: fallback.filter(|_| self.tries > 0) };
        // A path that still answers needs no backing off, and rumors expire while it is checked.
        let unanswered = self.tries - self.witnessed_tries;
        let is_futile = self.state == State::Checking && unanswered >= PATH_FUTILE_TRIES;
        self.try_at = Some(now + if is_futile { PATH_FUTILE_PAUSE } else { patience(unanswered) });
        self.tries += 1;
    }

    /// The size of the next padded packet to send.
    pub(super) fn pop_owed(&mut self) -> Option<u16> {
        self.owed.hoped.take().or_else(|| self.owed.fallback.take())
    }

    /// A packet of `bytes` has reached the other end.
    pub(super) fn passed(&mut self, now: Instant, bytes: u16) {
        if self.state == State::Checking && bytes == BYTES_MIN {
            (self.witnesses, self.witnessed_tries) = (self.witnesses.saturating_add(1), self.tries);
        }
        if bytes < self.bytes || bytes > self.ceiling {
            return;
        }
        let grew = bytes > std::mem::replace(&mut self.bytes, bytes);
        match self.state {
            State::Checking => self.rest(),
            _ if bytes == self.ceiling => self.rest(),
            State::Searching if grew => (self.tries, self.try_at) = (1, Some(now)),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs the search or check to its end, over a network that carries packets up to `limit`.
    fn run(path: &mut Path, limit: u16) -> u16 {
        while let Some(now) = path.try_at() {
            path.advance(now, |_| Duration::from_millis(25));
            while let Some(bytes) = path.pop_owed() {
                if bytes <= limit {
                    path.passed(now, bytes);
                }
            }
        }
        path.bytes()
    }

    #[test]
    fn a_search_climbs_to_what_the_path_carries_and_a_check_notices_it_shrink() {
        let mut path = Path::new(Instant::START, 8_972);
        assert_eq!(run(&mut path, 1_480), 1_472);
        path.check(Instant::START);
        assert_eq!(run(&mut path, 1_400), 1_392);
    }

    #[test]
    fn a_check_that_nothing_answers_slows_down_and_keeps_the_size() {
        let mut path = Path::new(Instant::START, 1_472);
        run(&mut path, 1_472);
        path.check(Instant::START);
        let mut tries_in_a_second = 0;
        while let Some(now) = path.try_at() {
            path.advance(now, |_| Duration::from_millis(25));
            tries_in_a_second += u8::from(now.uptime() < Duration::from_secs(1));
        }
        assert_eq!((tries_in_a_second, path.bytes()), (PATH_FUTILE_TRIES + 1, 1_472));
    }
}
