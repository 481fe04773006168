//! The look that the control plane takes at a stream's counters every second.

use super::users::Users;
use crate::tuning::streams::OBSERVED_SHARE_DECAY;
use crate::types::{Instant, StreamCounters};

/// Measures the share of a stream that this node gets.
#[derive(Clone, Copy)]
pub(super) struct Meter {
    /// The counters at the last sample.
    totals: Totals,
    /// The stream's messages and those that this node took, with the older ones counting less.
    offered: f64,
    taken: f64,
    /// When other nodes' messages last came by.
    active_at: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Totals {
    settled: u64,
    published: u64,
    received: u64,
    delivered: u64,
}

impl Totals {
    fn of(counters: &StreamCounters) -> Self {
        Self {
            received: counters.pushed.get() + counters.repaired.get(),
            settled: counters.settled.get(),
            published: counters.published.get(),
            delivered: counters.delivered.get(),
        }
    }

    fn since(self, before: Self) -> Self {
        Self {
            settled: self.settled.saturating_sub(before.settled),
            published: self.published.saturating_sub(before.published),
            received: self.received.saturating_sub(before.received),
            delivered: self.delivered.saturating_sub(before.delivered),
        }
    }
}

impl Meter {
    pub(super) fn new(counters: &StreamCounters) -> Self {
        Self { totals: Totals::of(counters), offered: 0.0, taken: 0.0, active_at: None }
    }

    /// When other nodes' messages last came by.
    pub(super) fn active_at(&self) -> Option<Instant> {
        self.active_at
    }

    /// Takes in what has happened since the last sample, and returns how many messages that was.
    pub(super) fn sample(&mut self, now: Instant, counters: &StreamCounters, users: &Users) -> u64 {
        let growth = self.absorb(counters, users);
        if growth.settled > 0 {
            self.active_at = Some(now);
        }
        growth.settled + growth.published
    }

    /// The share over the last few seconds with traffic, up to this moment; `None` before any.
    pub(super) fn observed_share(
        mut self,
        counters: &StreamCounters,
        users: &Users,
    ) -> Option<f64> {
        self.absorb(counters, users);
        (self.offered > 0.0).then(|| (self.taken / self.offered).min(1.0))
    }

    fn absorb(&mut self, counters: &StreamCounters, users: &Users) -> Totals {
        let before = std::mem::replace(&mut self.totals, Totals::of(counters));
        let growth @ Totals { settled, published, received, delivered } = self.totals.since(before);
        if settled + published + delivered > 0 && users.subscriber_count() > 0 {
            // Deliveries are counted once for each subscription, so they tell only of a lone one.
            let taken = match users.subscriber_count() {
                1 => delivered as f64,
                _ => received as f64 + published as f64 * users.needed_share().fraction(),
            };
            self.offered = self.offered * OBSERVED_SHARE_DECAY + (settled + published) as f64;
            self.taken = self.taken * OBSERVED_SHARE_DECAY + taken;
        }
        growth
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::{Share, SubscriptionId};

    #[test]
    fn the_observed_share_is_of_the_traffic_so_far_and_outlasts_a_silence() {
        let (counters, mut users) = (StreamCounters::default(), Users::default());
        users.add_subscriber(SubscriptionId(1), Share::ALL, false);
        let mut meter = Meter::new(&counters);
        assert_eq!(meter.observed_share(&counters, &users), None);
        counters.settled.add(100);
        counters.delivered.add(25);
        assert_eq!(meter.observed_share(&counters, &users), Some(0.25));
        assert_eq!([(); 2].map(|()| meter.sample(Instant::START, &counters, &users)), [100, 0]);
        assert_eq!(meter.observed_share(&counters, &users), Some(0.25));
    }
}
