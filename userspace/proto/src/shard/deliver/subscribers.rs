//! A stream's local subscribers.

use super::limiter::Limiter;
use crate::shard::cache::fetch;
use crate::tuning::deliver::HORIZON_MARGIN;
use crate::tuning::limits::SUBSCRIPTIONS_MAX;
use crate::types::{Instant, Share, Step, SubscribeOptions, SubscriptionId};

/// One subscription on one stream.
#[derive(Debug)]
pub(super) struct Subscriber {
    id: SubscriptionId,
    bit: u64,
    share: Share,
    unordered: bool,
    limiter: Option<Box<Limiter>>,
    /// When the user subscribed.
    since: Instant,
}

impl Subscriber {
    pub(super) fn id(&self) -> SubscriptionId {
        self.id
    }

    /// The bit that marks a stored rumor as delivered to this subscriber.
    pub(super) fn bit(&self) -> u64 {
        self.bit
    }

    /// Its share of the rumors. With a rate limit, this follows the stream's rate.
    pub(super) fn share(&self) -> Share {
        self.share
    }

    /// Whether it takes messages as they arrive.
    pub(super) fn is_unordered(&self) -> bool {
        self.unordered
    }

    pub(super) fn limiter(&mut self) -> Option<&mut Limiter> {
        self.limiter.as_deref_mut()
    }
}

/// A subscriber whose share has changed. Its cursors must keep the old one for earlier rumors.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ShareChange {
    pub(crate) slot: usize,
    pub(crate) id: SubscriptionId,
    pub(crate) old: Share,
    pub(crate) new: Share,
}

/// The subscribers of one stream. Each origin has a cursor for each of them, at the same slot.
#[derive(Debug, Default)]
pub(crate) struct Subscribers {
    subscribers: Vec<Subscriber>,
    /// An origin that was born before this may be one that was heard of, delivered and forgotten.
    horizon: Instant,
}

impl Subscribers {
    pub(crate) fn len(&self) -> usize {
        self.subscribers.len()
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = SubscriptionId> {
        self.subscribers.iter().map(Subscriber::id)
    }

    pub(crate) fn slot_of(&self, id: SubscriptionId) -> Option<usize> {
        self.ids().position(|other| other == id)
    }

    /// The lowest step that covers every subscriber's share.
    pub(crate) fn step(&self) -> Step {
        self.subscribers.iter().map(Subscriber::share).max().unwrap_or(Share::NONE).step()
    }

    /// For each subscriber, the moment from which it is owed the messages of an origin that is new
    /// here.
    pub(crate) fn starts(&self) -> impl Iterator<Item = Instant> {
        self.subscribers.iter().map(|subscriber| subscriber.since.max(self.horizon))
    }

    /// Notes that an origin which was last heard from at `heard_at` has been forgotten. If it is
    /// heard from again, its earlier messages must not be delivered or counted as missed a second
    /// time.
    pub(crate) fn note_forgotten(&mut self, heard_at: Instant) {
        self.horizon = self.horizon.max(heard_at + HORIZON_MARGIN);
    }

    /// Adds a subscriber at the last slot; false if the stream has as many as it may.
    pub(crate) fn add(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        options: SubscribeOptions,
        since: Instant,
    ) -> bool {
        if self.len() == SUBSCRIPTIONS_MAX {
            return false;
        }
        let SubscribeOptions { share, max_rate, unordered } = options;
        let taken = self.subscribers.iter().fold(0, |bits, subscriber| bits | subscriber.bit);
        let limiter = max_rate.map(|rate| Box::new(Limiter::new(now, rate, share)));
        let bit = 1 << taken.trailing_ones();
        self.subscribers.push(Subscriber { id, bit, share, unordered, limiter, since });
        true
    }

    pub(crate) fn remove(&mut self, slot: usize) {
        self.subscribers.remove(slot);
    }

    /// Gives the subscriber at `slot` the share that its user asks for. With a rate limit that is
    /// only a ceiling, which takes effect in [`Self::adapt`].
    pub(crate) fn ask_share(&mut self, slot: usize, share: Share) -> Option<ShareChange> {
        match self.subscribers[slot].limiter() {
            Some(limiter) => {
                limiter.set_ceiling(share);
                None
            }
            None => Some(self.set_share(slot, share)),
        }
    }

    /// Tells the rate limiters that so much more has been published, whether or not it came here.
    pub(crate) fn note_published(&mut self, rumors: u64, messages: u64) {
        let limiters = self.subscribers.iter_mut().filter_map(Subscriber::limiter);
        limiters.for_each(|limiter| limiter.observe(rumors, messages));
    }

    /// Lets the rate limiter of the subscriber at `slot`, if it has one, change its share.
    #[inline]
    pub(crate) fn adapt(&mut self, now: Instant, slot: usize) -> Option<ShareChange> {
        let Subscriber { limiter, share, .. } = &mut self.subscribers[slot];
        let share = limiter.as_mut()?.adapt(now, *share)?;
        Some(self.set_share(slot, share))
    }

    /// Starts to bring the subscribers into the cache.
    pub(crate) fn warm(&self) {
        self.subscribers.iter().for_each(fetch);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Subscriber> {
        self.subscribers.iter()
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Subscriber> {
        self.subscribers.iter_mut()
    }

    fn set_share(&mut self, slot: usize, new: Share) -> ShareChange {
        let subscriber = &mut self.subscribers[slot];
        let old = std::mem::replace(&mut subscriber.share, new);
        ShareChange { slot, id: subscriber.id, old, new }
    }
}
