//! This node's subscriptions. One with a wildcard is on its pattern's circle, and on every matching
//! stream that has a source.

use rustc_hash::FxHashMap;

use crate::tuning::control_memory::SUBSCRIPTION_BYTES;
use crate::types::{Instant, Pattern, SubscribeOptions, SubscriptionId};

/// What one subscriber asked for, and when.
pub(super) struct Subscription {
    pub(super) pattern: Pattern,
    pub(super) options: SubscribeOptions,
    pub(super) since: Instant,
}

const _: () = assert!(size_of::<(SubscriptionId, Subscription)>() <= SUBSCRIPTION_BYTES);

/// Every subscription, by id.
#[derive(Default)]
pub(super) struct Subscriptions {
    table: FxHashMap<SubscriptionId, Subscription>,
    /// The subscriptions that have a wildcard, oldest first.
    wildcards: Vec<SubscriptionId>,
}

impl Subscriptions {
    pub(super) fn get(&self, id: SubscriptionId) -> Option<&Subscription> {
        self.table.get(&id)
    }

    /// The subscriptions that have a wildcard, oldest first.
    pub(super) fn wildcards(&self) -> impl Iterator<Item = (SubscriptionId, &Subscription)> {
        self.wildcards.iter().filter_map(|&id| Some((id, self.get(id)?)))
    }

    pub(super) fn insert(&mut self, id: SubscriptionId, subscription: Subscription) {
        self.wildcards.extend(subscription.pattern.exact().is_none().then_some(id));
        self.table.insert(id, subscription);
    }

    pub(super) fn set_options(&mut self, id: SubscriptionId, options: SubscribeOptions) {
        self.table.entry(id).and_modify(|subscription| subscription.options = options);
    }

    pub(super) fn remove(&mut self, id: SubscriptionId) {
        self.table.remove(&id);
        self.wildcards.retain(|&other| other != id);
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.table.len() * SUBSCRIPTION_BYTES
    }
}
