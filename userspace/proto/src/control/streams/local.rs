//! This node's publishers and subscriptions, and the streams that they keep it in.
//!
//! A wildcard joins each matching stream on which a peer is a source, and leaves some time after
//! the last source has stopped.

use std::sync::Arc;

use super::admission::{Candidate, Usage};
use super::rosters::{Rosters, id_of};
use super::subscriptions::{Subscription, Subscriptions};
use super::table::StreamTable;
use super::users::Users;
use crate::control::api::Refusal;
use crate::control::outputs::Outputs;
use crate::control::peers::Peers;
use crate::types::{
    DropReason, Drops, Instant, Pattern, PublishOptions, PublisherId, Share, StreamId, StreamName,
    SubscribeOptions, SubscriptionId,
};
use crate::update::Update;

/// What it takes to put a user on a stream or to take one off: the streams, and those to be told.
pub(super) struct Placement<'a> {
    pub(super) now: Instant,
    pub(super) streams: &'a mut StreamTable,
    pub(super) rosters: &'a Rosters,
    pub(super) peers: &'a mut Peers,
    pub(super) out: &'a mut Outputs,
    /// The memory of the tables that placing a user does not change.
    pub(super) other_bytes: usize,
}

impl Placement<'_> {
    fn candidate(&self, id: StreamId) -> Candidate<'_> {
        Candidate { joined: self.streams.get(id), others_rate: self.rosters.declared_rate(id) }
    }

    fn restate(&mut self, id: StreamId) {
        self.streams.restate(self.now, id, self.rosters, self.peers, self.out);
    }

    /// Changes a joined stream's users, and sends its shard `update` unless it is a circle.
    pub(super) fn change(
        &mut self,
        id: StreamId,
        update: Option<Update>,
        change: impl FnOnce(&mut Users),
    ) {
        let Some(stream) = self.streams.get_mut(id) else { return };
        stream.change_users(change);
        if let Some(update) = update.filter(|_| stream.name().is_some()) {
            self.out.update(update);
        }
        self.restate(id);
    }

    fn detach(&mut self, id: SubscriptionId, stream: StreamId) {
        let update = Update::Unsubscribe(stream, id);
        self.change(stream, Some(update), |users| users.remove_subscriber(id));
    }

    /// Puts a subscription on the stream or the circle called `name`.
    fn attach(&mut self, id: SubscriptionId, subscription: &Subscription, name: &Pattern) {
        let (stream, &Subscription { options, since, .. }) = (id_of(name), subscription);
        let by_wildcard = subscription.pattern != *name;
        self.streams.join(self.now, name, self.out);
        let update = Update::Subscribe { stream, id, options, since };
        self.change(stream, Some(update), |it| it.add_subscriber(id, options.share, by_wildcard));
    }
}

/// The users of this node.
pub(super) struct LocalUsers {
    subscriptions: Subscriptions,
    /// The last number given to a publisher or a subscription.
    serial: u64,
    drops: Arc<Drops>,
}

impl LocalUsers {
    pub(super) fn new(drops: Arc<Drops>) -> Self {
        Self { subscriptions: Subscriptions::default(), serial: 0, drops }
    }

    /// The patterns of the subscriptions that have a wildcard.
    pub(super) fn wildcards(&self) -> impl Iterator<Item = &Pattern> {
        self.subscriptions.wildcards().map(|(_, subscription)| &subscription.pattern)
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.subscriptions.memory_bytes()
    }

    fn usage(&self, place: &Placement<'_>) -> Usage {
        let changing =
            self.memory_bytes() + place.streams.memory_bytes() + place.peers.memory_bytes();
        Usage { bytes: changing + place.other_bytes, streams: place.streams.len() }
    }

    fn admit(
        &self,
        stream: StreamId,
        options: SubscribeOptions,
        place: &Placement<'_>,
    ) -> Result<(), Refusal> {
        place.streams.admission().admit_subscriber(
            self.usage(place),
            place.candidate(stream),
            options,
        )
    }

    pub(super) fn subscribe(
        &mut self,
        pattern: &Pattern,
        options: SubscribeOptions,
        place: &mut Placement<'_>,
    ) -> Result<SubscriptionId, Refusal> {
        self.admit(id_of(pattern), options, place)?;
        self.serial += 1;
        let id = SubscriptionId(self.serial);
        let subscription = Subscription { pattern: pattern.clone(), options, since: place.now };
        place.attach(id, &subscription, pattern);
        self.subscriptions.insert(id, subscription);
        if pattern.exact().is_none() {
            let published = place.streams.published().map(|stream| stream.pattern());
            let sourced = place.rosters.sourced_names().chain(published);
            let matches = |name: &&Pattern| name.exact().is_some_and(|name| pattern.matches(&name));
            let names: Vec<_> = sourced.filter(matches).cloned().collect();
            names.iter().for_each(|name| self.join_by_wildcard(name, place));
        }
        Ok(id)
    }

    /// Changes a subscription's share on each of its streams, or on none.
    pub(super) fn set_share(
        &mut self,
        id: SubscriptionId,
        share: Share,
        place: &mut Placement<'_>,
    ) -> Result<(), Refusal> {
        let Some(&Subscription { options, since, .. }) = self.subscriptions.get(id) else {
            return Ok(());
        };
        let (options, streams) =
            (SubscribeOptions { share, ..options }, self.streams_of(id, place.streams));
        let candidates = streams.iter().map(|&stream| place.candidate(stream));
        place.streams.admission().admit_share(candidates, options)?;
        self.subscriptions.set_options(id, options);
        for stream in streams {
            let update = Update::Subscribe { stream, id, options, since };
            place.change(stream, Some(update), |users| users.set_share(id, share));
        }
        Ok(())
    }

    pub(super) fn unsubscribe(&mut self, id: SubscriptionId, place: &mut Placement<'_>) {
        for stream in self.streams_of(id, place.streams) {
            place.detach(id, stream);
        }
        self.subscriptions.remove(id);
    }

    fn streams_of(&self, id: SubscriptionId, streams: &StreamTable) -> Vec<StreamId> {
        match self.subscriptions.get(id) {
            Some(Subscription { pattern, .. }) if pattern.exact().is_some() => vec![id_of(pattern)],
            Some(_) => {
                let joined = streams.iter().filter(|(_, stream)| stream.users().has_subscriber(id));
                joined.map(|(stream, _)| stream).collect()
            }
            None => Vec::new(),
        }
    }

    pub(super) fn open_publisher(
        &mut self,
        name: &StreamName,
        options: PublishOptions,
        place: &mut Placement<'_>,
    ) -> Result<PublisherId, Refusal> {
        let (stream, pattern) = (StreamId::of(name), Pattern::from(name.clone()));
        let rate = options.declared_rate.map_or(0, |rate| rate.get());
        place.streams.admission().admit_publisher(
            self.usage(place),
            place.streams.get(stream),
            rate,
        )?;
        self.serial += 1;
        let id = PublisherId { stream, serial: self.serial as u32 };
        place.streams.join(place.now, &pattern, place.out);
        place.change(stream, None, |users| users.add_publisher(id.serial, rate));
        self.join_by_wildcard(&pattern, place);
        place.out.update(Update::Publish(id, options));
        Ok(id)
    }

    /// Puts every wildcard that matches on the stream called `name`, which has a source.
    pub(super) fn join_by_wildcard(&self, name: &Pattern, place: &mut Placement<'_>) {
        let Some(exact) = name.exact() else { return };
        let stream = id_of(name);
        for (id, subscription) in self.subscriptions.wildcards() {
            let is_on = place.streams.get(stream).is_some_and(|it| it.users().has_subscriber(id));
            if is_on || !subscription.pattern.matches(&exact) {
                continue;
            }
            match self.admit(stream, subscription.options, place) {
                Ok(()) => place.attach(id, subscription, name),
                Err(_) => self.drops.count(DropReason::TableFull),
            }
        }
    }

    /// Tells the peers on which streams the wildcards are fed, and takes the wildcards off the
    /// streams that have had no source for a while.
    pub(super) fn sweep_wildcards(&self, place: &mut Placement<'_>) {
        if self.wildcards().next().is_none() {
            return;
        }
        let (now, partial) = (place.now, place.peers.table().is_partial());
        let (mut changed, mut dry) = (Vec::new(), Vec::new());
        for (id, stream) in place.streams.iter_mut() {
            if stream.refresh_fed(now, partial) {
                changed.push(id);
            }
            if stream.has_run_dry(now, place.rosters.has_source(id)) {
                dry.extend(stream.users().wildcards().map(|subscription| (subscription, id)));
            }
        }
        changed.into_iter().for_each(|stream| place.restate(stream));
        dry.into_iter().for_each(|(subscription, stream)| place.detach(subscription, stream));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::cluster::view::ViewSpec;
    use crate::control::fixtures::{config, sealer};
    use crate::control::streams::admission::Admission;
    use crate::control::weights::model::TreeModel;

    #[test]
    fn a_wildcard_is_on_its_circle_and_on_matching_streams_whichever_came_first() {
        let (config, mut local) = (config(), LocalUsers::new(Arc::default()));
        let (spec, model) = (ViewSpec::with_limit(8), Arc::new(TreeModel::new(&config.tuning)));
        let admission = Admission::new(config.memory_bytes, None);
        let place = &mut Placement {
            now: Instant::START,
            streams: &mut StreamTable::new(spec, model, config.zone.clone(), admission),
            rosters: &Rosters::default(),
            peers: &mut Peers::new(&config, sealer(), Arc::default()),
            out: &mut Outputs::default(),
            other_bytes: 0,
        };
        local.open_publisher(&"a.x".parse().unwrap(), Default::default(), place).unwrap();
        let id = local.subscribe(&"a.*".parse().unwrap(), Default::default(), place).unwrap();
        for name in ["a.y", "b.x"] {
            local.open_publisher(&name.parse().unwrap(), Default::default(), place).unwrap();
        }
        let mut expected = ["a.*", "a.x", "a.y"].map(|name| id_of(&name.parse().unwrap()));
        expected.sort();
        assert_eq!(local.streams_of(id, place.streams), expected);
        local.unsubscribe(id, place);
        assert_eq!((place.streams.len(), local.memory_bytes()), (3, 0));
    }
}
