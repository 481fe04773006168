//! Holding a subscription to a rate, whatever its publishers do.
//!
//! A limiter works in two stages. The subscriber's share follows the stream's rate of rumors, so
//! that the network brings little more than is needed. Single messages are then picked from those
//! rumors at random distances, so that they come evenly and no pattern is favoured.

use std::num::NonZeroU32;

use rand::Rng as _;

use super::delivery::Delivery;
use crate::tuning::deliver::{LIMITER_HEADROOM, LIMITER_JITTER, LIMITER_PERIOD, LIMITER_STEADY};
use crate::types::{Instant, Rng, Share};
use crate::wire::split_message;

/// The rate limit of one subscriber.
#[derive(Debug)]
pub(super) struct Limiter {
    /// The share that the user asked for.
    ceiling: Share,
    /// Messages a second.
    rate: f64,
    /// The fraction of the arriving messages that is picked.
    keep: f64,
    /// Messages until the next pick.
    countdown: f64,
    /// The messages that may pass now: a second's worth at most. This caps a surge in the stream's
    /// rate until the next measurement.
    tokens: f64,
    filled_at: Instant,
    measured_at: Instant,
    /// What has been published since `measured_at`.
    rumors: u64,
    messages: u64,
}

impl Limiter {
    pub(super) fn new(now: Instant, rate: NonZeroU32, ceiling: Share) -> Self {
        Self {
            ceiling,
            rate: rate.get().into(),
            keep: 1.0,
            countdown: 0.0,
            tokens: 1.0,
            filled_at: now,
            measured_at: now,
            rumors: 0,
            messages: 0,
        }
    }

    pub(super) fn set_ceiling(&mut self, share: Share) {
        self.ceiling = share;
    }

    /// Notes what has been published, received here or not.
    pub(super) fn observe(&mut self, rumors: u64, messages: u64) {
        self.rumors = self.rumors.saturating_add(rumors);
        self.messages = self.messages.saturating_add(messages);
    }

    /// Ends a period of measurement if it is due. Returns the new share if `share` should change.
    pub(super) fn adapt(&mut self, now: Instant, share: Share) -> Option<Share> {
        if now - self.measured_at < LIMITER_PERIOD || self.rumors == 0 {
            return None;
        }
        let allowed = self.rate * (now - self.measured_at).as_secs_f64();
        let needed =
            Share::from_fraction((LIMITER_HEADROOM * allowed / self.rumors as f64).max(1e-6));
        let needed = needed.step().share().min(self.ceiling);
        let ratio = needed.fraction() / share.fraction();
        let worth_it =
            !LIMITER_STEADY.contains(&ratio) || needed == self.ceiling || share > self.ceiling;
        let changes = needed != share && worth_it;
        let share = if changes { needed } else { share };

        self.keep = (allowed / (self.messages as f64 * share.fraction())).min(1.0);
        self.countdown = self.countdown.min(LIMITER_JITTER.end / self.keep);
        (self.measured_at, self.rumors, self.messages) = (now, 0, 0);
        changes.then_some(share)
    }

    /// How many of `messages` would have been picked.
    pub(super) fn thin(&self, messages: u64) -> u64 {
        (messages as f64 * self.keep).round() as u64
    }

    /// Passes on the picked messages of `rumor`, one at a time.
    pub(super) fn pick<'a>(
        &mut self,
        now: Instant,
        rng: &mut Rng,
        rumor: Delivery<'a>,
        mut pass_on: impl FnMut(Delivery<'a>),
    ) {
        let earned = self.rate * (now - self.filled_at).as_secs_f64();
        (self.tokens, self.filled_at) = ((self.tokens + earned).min(self.rate + 1.0), now);
        let (mut packed, mut sequence) = (rumor.packed, rumor.sequence);
        while let Some((_, rest)) = split_message(packed) {
            self.countdown -= 1.0;
            if self.countdown <= 0.0 {
                // The distances average 1 / keep, and are all 1 when everything is kept.
                self.countdown += 1.0 + (1.0 / self.keep - 1.0) * rng.random_range(LIMITER_JITTER);
                if self.tokens >= 1.0 {
                    self.tokens -= 1.0;
                    let packed = &packed[..packed.len() - rest.len()];
                    pass_on(Delivery { sequence, count: 1, packed, ..rumor });
                }
            }
            (packed, sequence) = (rest, sequence + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_share_that_the_user_raises_a_little_takes_effect() {
        let old = Share::from_fraction(0.8);
        let mut limiter = Limiter::new(Instant::START, NonZeroU32::new(1_000).unwrap(), old);
        limiter.set_ceiling(Share::ALL);
        limiter.observe(10, 10);
        assert_eq!(limiter.adapt(Instant::START + LIMITER_PERIOD, old), Some(Share::ALL));
    }
}
