//! One stream in a shard: its members, its local subscribers and its origins.

use std::sync::Arc;
use std::time::Duration;

use rand::Rng as _;
use rustc_hash::FxHashMap;

use super::Sink;
use super::context::Context;
use super::cursor::Cursor;
use super::limiter::Limiter;
use super::origin::Origin;
use crate::tuning::limits::SUBSCRIPTIONS_MAX;
use crate::types::{
    DropReason, Instant, NodeId, OriginId, Plan, Share, Step, StreamCounters, StreamId,
    SubscribeOptions, SubscriptionId,
};
use crate::update::Event;
use crate::wire::data::OriginKey;

/// Covers the time in flight, which ages leave out, when a birth is compared with the horizon.
const HORIZON_MARGIN: Duration = Duration::from_secs(1);

/// The least time between two complaints about a stream's weights.
const WEIGHTS_HINT_GAP: Duration = Duration::from_millis(200);

pub(super) struct Stream {
    pub(super) membership: Membership,
    pub(super) origins: FxHashMap<OriginId, Box<Origin>>,
}

/// This node's part in a stream.
pub(super) struct Membership {
    pub(super) counters: Arc<StreamCounters>,
    pub(super) plan: Arc<Plan>,
    /// Changes whenever trees must be cut anew.
    pub(super) epoch: u32,
    /// Each origin has a cursor for each of these, in the same order.
    pub(super) subscribers: Vec<Subscriber>,
    /// Covers all the subscribers' shares.
    pub(super) step: Step,
    /// An origin born before this may be one that was heard of and forgotten.
    horizon: Instant,
    weights_hint_at: Instant,
}

/// A subscription on one stream.
pub(super) struct Subscriber {
    pub(super) id: SubscriptionId,
    /// Its bit in [`super::store::Marks::delivered`].
    pub(super) bit: u64,
    /// Of the rumors. With a limiter it follows the source's rate.
    pub(super) share: Share,
    pub(super) unordered: bool,
    pub(super) limiter: Option<Box<Limiter>>,
    since: Instant,
}

impl Stream {
    pub(super) fn new(stream: StreamId, counters: Arc<StreamCounters>) -> Self {
        let plan = Plan { stream, subgroups: Vec::new(), complete: true, weights_hash: 0 };
        let membership = Membership {
            counters,
            plan: Arc::new(plan),
            epoch: 1,
            subscribers: Vec::new(),
            step: Step::NONE,
            horizon: Instant::START,
            weights_hint_at: Instant::START,
        };
        Self { membership, origins: FxHashMap::default() }
    }

    pub(super) fn release(self, context: &mut Context) {
        self.membership.subscribers.iter().for_each(|gone| release_reader(context, gone.id));
        self.origins.into_values().for_each(|origin| origin.release(context));
    }

    pub(super) fn set_plan(&mut self, context: &mut Context, plan: Arc<Plan>) {
        self.membership.plan = plan;
        self.reroute(context);
    }

    pub(super) fn reroute(&mut self, context: &mut Context) {
        self.membership.epoch = self.membership.epoch.wrapping_add(1);
        self.origins.values_mut().for_each(|origin| context.touch(origin));
    }

    /// Starts a subscription, or changes its share.
    pub(super) fn subscribe(
        &mut self,
        context: &mut Context,
        id: SubscriptionId,
        options: SubscribeOptions,
        since: Instant,
    ) {
        let subscribers = &mut self.membership.subscribers;
        if let Some(slot) = subscribers.iter().position(|subscriber| subscriber.id == id) {
            match &mut subscribers[slot].limiter {
                Some(limiter) => limiter.ceiling = options.share,
                None => self.set_share(slot, options.share),
            }
            return;
        }
        if subscribers.len() == SUBSCRIPTIONS_MAX {
            return context.drops.count(DropReason::TableFull);
        }
        let taken = subscribers.iter().fold(0, |bits, subscriber| bits | subscriber.bit);
        let limiter = |rate| Box::new(Limiter::new(context.now, rate, options.share));
        let limiter = options.max_rate.map(limiter);
        let (bit, share) = (1 << taken.trailing_ones(), options.share);
        subscribers.push(Subscriber {
            id,
            bit,
            share,
            unordered: options.unordered,
            limiter,
            since,
        });
        context.readers.entry(id).or_default().1 += 1;
        for origin in self.origins.values_mut() {
            origin.seal(context, &self.membership);
            origin.cursors.push(Cursor::after(origin.gaps.next(), origin.next_sequence));
        }
        self.membership.update_step();
    }

    pub(super) fn unsubscribe(&mut self, context: &mut Context, id: SubscriptionId) {
        let subscribers = &mut self.membership.subscribers;
        if let Some(slot) = subscribers.iter().position(|subscriber| subscriber.id == id) {
            subscribers.remove(slot);
            release_reader(context, id);
            for origin in self.origins.values_mut() {
                origin.cursors.remove(slot);
                context.touch(origin);
            }
            self.membership.update_step();
        }
    }

    /// Finds another node's origin, or starts on one that is `age` old.
    pub(super) fn meet(
        &mut self,
        context: &mut Context,
        source: OriginKey,
        age: Duration,
    ) -> Result<(&mut Membership, &mut Origin), DropReason> {
        use std::collections::hash_map::Entry;
        let origin = match self.origins.entry(source.origin) {
            _ if source.origin.node == context.id => return Err(DropReason::Stale),
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if context.tables_are_full() => return Err(DropReason::TableFull),
            Entry::Vacant(entry) => {
                entry.insert(Origin::new(context, &self.membership, source, age))
            }
        };
        context.touch(origin);
        origin.heard_at = context.now;
        Ok((&mut self.membership, origin))
    }

    /// Does one origin's work, and forgets the origin if it is over.
    pub(super) fn process(&mut self, context: &mut Context, id: OriginId, sink: &mut impl Sink) {
        let Some(origin) = self.origins.get_mut(&id) else { return };
        if !origin.process(context, &mut self.membership, sink)
            && let Some(origin) = self.origins.remove(&id)
        {
            if id.node != context.id {
                let horizon = &mut self.membership.horizon;
                *horizon = (*horizon).max(origin.heard_at + HORIZON_MARGIN);
            }
            origin.release(context);
        }
        for slot in 0..self.membership.subscribers.len() {
            let subscriber = &mut self.membership.subscribers[slot];
            if let Some(limiter) = &mut subscriber.limiter
                && let Some(share) = limiter.adapt(context.now, subscriber.share)
            {
                let stream = self.membership.plan.stream;
                context.events.push_back(Event::Demand(stream, subscriber.id, share));
                self.set_share(slot, share);
            }
        }
    }

    fn set_share(&mut self, slot: usize, share: Share) {
        let old = std::mem::replace(&mut self.membership.subscribers[slot].share, share);
        for origin in self.origins.values_mut() {
            origin.cursors[slot].keep_share(old, origin.gaps.next());
        }
        self.membership.update_step();
    }
}

fn release_reader(context: &mut Context, id: SubscriptionId) {
    if let Some((_, streams)) = context.readers.get_mut(&id) {
        *streams -= 1;
        if *streams == 0 {
            context.readers.remove(&id);
        }
    }
}

impl Membership {
    pub(super) fn knows(&self, node: NodeId) -> bool {
        self.plan.subgroups.iter().any(|subgroup| subgroup.members.binary_search(&node).is_ok())
    }

    /// From when a subscriber is owed the messages of an origin that is new here.
    pub(super) fn starts(&self) -> impl Iterator<Item = Instant> {
        self.subscribers.iter().map(|subscriber| subscriber.since.max(self.horizon))
    }

    /// A member that answers, picked at random among those at `step` or above.
    pub(super) fn random_member(&self, context: &mut Context, step: Step) -> Option<NodeId> {
        let subgroups = self.plan.subgroups.iter().filter(|subgroup| subgroup.step >= step);
        let members = subgroups.flat_map(|subgroup| &subgroup.members).copied();
        let count = members.clone().count();
        let skip = context.rng.random_range(0..count.max(1));
        members.cycle().skip(skip).take(count).find(|&member| context.outbox.answers(member))
    }

    /// Tells the control plane if `node` has other weights than we do.
    pub(super) fn compare_weights(&mut self, context: &mut Context, node: NodeId, hash: u32) {
        if hash != self.plan.weights_hash && context.now >= self.weights_hint_at {
            self.weights_hint_at = context.now + WEIGHTS_HINT_GAP;
            context.hint(Event::WeightsDiffer(self.plan.stream, node));
        }
    }

    fn update_step(&mut self) {
        let shares = self.subscribers.iter().map(|subscriber| subscriber.share);
        self.step = shares.max().unwrap_or(Share::NONE).step();
    }
}
