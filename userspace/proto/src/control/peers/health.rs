//! Whether one peer answers, and how fast.
//!
//! Both time and tries must run out before a peer is blamed, so a node that was itself paused
//! blames nobody on waking.

use std::time::Duration;

use crate::tuning::peers::{
    BACKOFF, FIRST_ROUND_TRIP_MAX, GONE_AFTER, PATIENCE_MAX, PATIENCE_ROUND_TRIPS, RECENT,
    ROUND_TRIP_GUESS, ROUND_TRIP_JUMP_MAX, ROUND_TRIP_SLACK, ROUND_TRIP_SMOOTHING, SUSPECT_AFTER,
    Silence,
};
use crate::types::Instant;

/// What to make of a peer whose answer is overdue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Overdue {
    /// Loss may explain the silence.
    Late,
    Suspect,
    Gone,
}

/// The probes of one peer, and what they have shown.
pub(super) struct Health {
    /// The highest uptime that the peer has stated.
    uptime: Duration,
    heard_at: Instant,
    /// When the latest probe was started, retries aside.
    probed_at: Instant,
    /// `None` until the first answer.
    round_trip: Option<Duration>,
    /// When to ask again; `None` while nothing is outstanding.
    retry_at: Option<Instant>,
    /// The probes sent since the peer last spoke, and when the first of them left.
    tries: u8,
    silent_since: Instant,
    unanswered: bool,
    doubted_by_others: bool,
}

/// A probe's token is the time in microseconds, so that its answer gives the round trip.
fn token(now: Instant) -> u32 {
    now.uptime().as_micros() as u32
}

impl Health {
    pub(super) fn new(now: Instant, uptime: Duration) -> Self {
        Self {
            uptime,
            heard_at: now,
            probed_at: now,
            round_trip: None,
            retry_at: None,
            tries: 0,
            silent_since: now,
            unanswered: false,
            doubted_by_others: false,
        }
    }

    pub(super) fn uptime(&self) -> Duration {
        self.uptime
    }

    pub(super) fn probed_at(&self) -> Instant {
        self.probed_at
    }

    pub(super) fn round_trip(&self) -> Option<Duration> {
        self.round_trip
    }

    /// Whether another node raised the doubt, in which case there is no need to tell everyone.
    pub(super) fn is_doubted_by_others(&self) -> bool {
        self.doubted_by_others
    }

    /// How long to wait for an answer after `tries` earlier tries.
    pub(super) fn patience(&self, tries: u8) -> Duration {
        let backoff = BACKOFF.iter().rfind(|backoff| backoff.from_tries <= tries);
        let wait_min = backoff.map_or(Duration::ZERO, |backoff| backoff.wait);
        let round_trip = self.round_trip.unwrap_or(ROUND_TRIP_GUESS);
        (round_trip * PATIENCE_ROUND_TRIPS).clamp(wait_min, PATIENCE_MAX)
    }

    /// Starts a probe. False if one is under way.
    pub(super) fn start_probe(&mut self, now: Instant) -> bool {
        if !self.unanswered {
            self.probed_at = now;
        }
        !self.unanswered
    }

    /// Counts one try of the probe, and returns the token to send.
    pub(super) fn try_probe(&mut self, now: Instant) -> u32 {
        if self.tries == 0 {
            self.silent_since = now;
        }
        self.retry_at = Some(now + self.patience(self.tries));
        self.tries = self.tries.saturating_add(1);
        self.unanswered = true;
        token(now)
    }

    /// Takes the answer to a probe, and returns the smoothed round trip.
    pub(super) fn take_answer(&mut self, now: Instant, echoed_token: u32) -> Duration {
        let sample = Duration::from_micros(token(now).wrapping_sub(echoed_token).into());
        // A pause at either end makes one huge sample, which says nothing of the path.
        let smoothed = self.round_trip.map_or(sample.min(FIRST_ROUND_TRIP_MAX), |old| {
            let sample = sample.min(old * ROUND_TRIP_JUMP_MAX + ROUND_TRIP_SLACK);
            (old * (ROUND_TRIP_SMOOTHING - 1) + sample) / ROUND_TRIP_SMOOTHING
        });
        (self.round_trip, self.unanswered) = (Some(smoothed), false);
        smoothed
    }

    /// The peer has spoken, at `uptime` by its own clock.
    pub(super) fn note_heard(&mut self, now: Instant, uptime: Duration) {
        (self.uptime, self.heard_at, self.tries, self.doubted_by_others) = (uptime, now, 0, false);
    }

    /// Another node doubts the peer. True if the peer has been quiet for long enough to probe it.
    pub(super) fn note_doubt(&mut self, now: Instant) -> bool {
        let quiet = now - self.heard_at >= RECENT;
        self.doubted_by_others |= quiet;
        quiet
    }

    /// The peer has acknowledged something, so the wait for the rest starts anew.
    pub(super) fn restart_wait(&mut self) {
        self.retry_at = None;
    }

    /// When to ask again, if a probe or some interests are `unacknowledged`.
    pub(super) fn arm(&mut self, now: Instant, unacknowledged: bool) -> Option<Instant> {
        self.retry_at = (self.unanswered || unacknowledged)
            .then(|| self.retry_at.unwrap_or_else(|| now + self.patience(0)));
        self.retry_at
    }

    /// `None` if no answer is overdue.
    pub(super) fn overdue(&self, now: Instant) -> Option<Overdue> {
        self.retry_at.filter(|&at| at <= now)?;
        let has_lasted =
            |limit: Silence| self.tries >= limit.probes && now - self.silent_since >= limit.time;
        Some(if has_lasted(GONE_AFTER) {
            Overdue::Gone
        } else if has_lasted(SUSPECT_AFTER) {
            Overdue::Suspect
        } else {
            Overdue::Late
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_silent_peer_gets_many_probes_before_it_is_a_suspect_and_more_before_it_is_gone() {
        let (mut health, mut now) = (Health::new(Instant::START, Duration::ZERO), Instant::START);
        let verdicts: Vec<_> = std::iter::repeat_with(|| {
            health.try_probe(now);
            now = health.arm(now, false).unwrap();
            health.overdue(now).unwrap()
        })
        .take(50)
        .collect();
        let probes_until = |verdict| verdicts.iter().position(|&seen| seen == verdict).unwrap() + 1;
        assert_eq!([Overdue::Suspect, Overdue::Gone].map(probes_until), [18, 40]);
    }

    #[test]
    fn a_pause_of_this_node_blames_nobody_and_hardly_moves_the_round_trip() {
        let at = |millis| Instant::at(Duration::from_millis(millis));
        let mut health = Health::new(at(0), Duration::ZERO);
        let token = health.try_probe(at(0));
        assert_eq!(health.take_answer(at(2), token), Duration::from_millis(2));
        let token = health.try_probe(at(10));
        assert_eq!(health.overdue(at(60_000)), Some(Overdue::Late));
        assert!(health.take_answer(at(60_000), token) < Duration::from_millis(4));
    }
}
