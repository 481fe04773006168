//! This node's publishers and subscriptions, and the streams that they keep it in.

use super::roster::key;
use super::stream::{Reader, Stream};
use super::{Control, Notice, Refusal};
use crate::types::{
    Instant, Pattern, PublishOptions, PublisherId, Share, StreamId, StreamName, SubscribeOptions,
    SubscriptionId,
};
use crate::update::Update;
use crate::wire::control::Interest;

pub(super) struct Subscription {
    pub(super) pattern: Pattern,
    pub(super) options: SubscribeOptions,
    since: Instant,
}

impl Control {
    /// Subscribes to a stream, or to all that match a wildcard, now or later.
    pub fn subscribe(
        &mut self,
        now: Instant,
        pattern: Pattern,
        options: SubscribeOptions,
    ) -> Result<SubscriptionId, Refusal> {
        self.now = now;
        let stream = key(&pattern);
        self.admit_reader(stream, options)?;
        self.serial += 1;
        let id = SubscriptionId(self.serial);
        self.subscriptions
            .insert(id, Subscription { pattern: pattern.clone(), options, since: now });
        self.attach(id, &pattern);
        if pattern.exact().is_none() {
            self.start_wildcard(id, &pattern);
        }
        self.await_peers(stream, Notice::SubscriptionReady(id));
        Ok(id)
    }

    /// Changes a subscription's share on each of its streams, or on none.
    pub fn set_share(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        share: Share,
    ) -> Result<(), Refusal> {
        self.now = now;
        let Some(subscription) = self.subscriptions.get(&id) else { return Ok(()) };
        let (options, since) =
            (SubscribeOptions { share, ..subscription.options }, subscription.since);
        let streams = self.streams_of(id);
        self.admit_shares(&streams, options)?;
        self.subscriptions.entry(id).and_modify(|subscription| subscription.options = options);
        for stream_id in streams {
            let Some(stream) = self.streams.get_mut(&stream_id) else { continue };
            stream
                .readers
                .iter_mut()
                .filter(|r| r.id == id)
                .for_each(|reader| reader.share = share);
            if stream.name.is_some() {
                self.updates.push_back(Update::Subscribe { stream: stream_id, id, options, since });
            }
            self.restate(stream_id);
        }
        Ok(())
    }

    /// Ends a subscription.
    pub fn unsubscribe(&mut self, now: Instant, id: SubscriptionId) {
        self.now = now;
        for stream in self.streams_of(id) {
            self.detach(id, stream);
        }
        self.subscriptions.remove(&id);
        self.wildcards.local.retain(|&other| other != id);
    }

    /// Starts a publisher. It should hold its messages until [`Notice::PublisherReady`].
    pub fn open_publisher(
        &mut self,
        now: Instant,
        name: StreamName,
        options: PublishOptions,
    ) -> Result<PublisherId, Refusal> {
        self.now = now;
        let (stream, pattern) = (StreamId::of(&name), Pattern::from(name.clone()));
        let rate = options.declared_rate.map_or(0, |rate| rate.get());
        self.admit_publisher(stream, rate)?;
        self.serial += 1;
        let id = PublisherId { stream, serial: self.serial as u32 };
        self.join(&pattern).publishers.push((id.serial, rate));
        self.restate(stream);
        self.join_by_wildcard(&pattern);
        self.updates.push_back(Update::Publish(id, options));
        self.seek_watchers(&name);
        self.await_peers(stream, Notice::PublisherReady(id));
        Ok(id)
    }

    pub(super) fn end_publisher(&mut self, id: PublisherId) {
        if let Some(stream) = self.streams.get_mut(&id.stream) {
            stream.publishers.retain(|&(serial, _)| serial != id.serial);
            self.restate(id.stream);
        }
    }

    pub(super) fn set_demand(&mut self, stream_id: StreamId, id: SubscriptionId, share: Share) {
        if let Some(stream) = self.streams.get_mut(&stream_id) {
            stream
                .readers
                .iter_mut()
                .filter(|r| r.id == id)
                .for_each(|reader| reader.demand = share);
            self.restate(stream_id);
        }
    }

    fn streams_of(&self, id: SubscriptionId) -> Vec<StreamId> {
        match self.subscriptions.get(&id) {
            Some(subscription) if subscription.pattern.exact().is_some() => {
                vec![key(&subscription.pattern)]
            }
            Some(_) => {
                let reads = |stream: &Stream| stream.readers.iter().any(|reader| reader.id == id);
                self.streams.iter().filter(|(_, stream)| reads(stream)).map(|(&id, _)| id).collect()
            }
            None => Vec::new(),
        }
    }

    fn join(&mut self, name: &Pattern) -> &mut Stream {
        let id = key(name);
        self.streams.entry(id).or_insert_with(|| {
            let stream = Stream::new(self.now, name.clone(), self.departed.take(id));
            if stream.name.is_some() {
                self.updates.push_back(Update::Join(id, stream.counters.clone()));
            }
            Box::new(stream)
        })
    }

    /// Puts a subscription on the stream or the circle called `name`.
    pub(super) fn attach(&mut self, id: SubscriptionId, name: &Pattern) {
        let Some(subscription) = self.subscriptions.get(&id) else { return };
        let (options, since) = (subscription.options, subscription.since);
        let by_wildcard = subscription.pattern != *name;
        let stream = self.join(name);
        stream.readers.push(Reader { id, share: options.share, demand: Share::ALL, by_wildcard });
        if stream.name.is_some() {
            self.updates.push_back(Update::Subscribe { stream: key(name), id, options, since });
        }
        self.restate(key(name));
    }

    pub(super) fn detach(&mut self, id: SubscriptionId, stream_id: StreamId) {
        let Some(stream) = self.streams.get_mut(&stream_id) else { return };
        stream.readers.retain(|reader| reader.id != id);
        if stream.name.is_some() {
            self.updates.push_back(Update::Unsubscribe(stream_id, id));
        }
        self.restate(stream_id);
    }

    /// Brings our interest in a stream into line with its users, and leaves it if it has none.
    pub(super) fn restate(&mut self, id: StreamId) {
        let Some(stream) = self.streams.get(&id) else { return };
        let member = !stream.readers.is_empty() || !stream.publishers.is_empty();
        let flag = |flag, set| if set && member { flag } else { 0 };
        let mut interest = Interest {
            name: stream.pattern.clone(),
            flags: flag(Interest::MEMBER, true)
                | flag(Interest::PUBLISHES, !stream.publishers.is_empty())
                | flag(Interest::FED, stream.fed),
            step: self.stream_shape(stream).me.subgroup.step,
            rate: stream.declared_rate(),
        };
        let stated = self.interests.get(id);
        let stated =
            stated.map(|old| Interest { flags: old.flags & !Interest::ASKS, ..old.clone() });
        if stated.as_ref() != Some(&interest) {
            let joins = stated.as_ref().is_none_or(|old| old.flags & Interest::MEMBER == 0);
            interest.flags |= flag(Interest::ASKS, joins && self.rosters.overflowed);
            let moves = stated.as_ref().is_none_or(|old| joins || old.step != interest.step);
            if moves {
                self.restart_search(id);
            }
            // A declared rate is everyone's business, since it decides who may join.
            if member && !moves && stated.is_some_and(|old| old.rate == interest.rate) {
                self.state_source(id, interest);
            } else {
                self.state_interest(id, interest);
            }
            self.stale.insert(id);
        }
        self.recommit(id);
        if !member {
            self.leave_stream(id);
        }
    }

    fn leave_stream(&mut self, id: StreamId) {
        let status = self.streams.get(&id).and_then(|stream| self.stream_status(id, stream));
        let Some(stream) = self.streams.remove(&id) else { return };
        for member in stream.view.held() {
            if let Some(peer) = self.peers.get_mut(member.id) {
                peer.holders = peer.holders.saturating_sub(1);
            }
        }
        self.directory.cancel(id, &stream.search);
        if let Some(status) = status {
            self.departed.put(self.now, id, status);
            self.updates.push_back(Update::Leave(id));
        }
    }
}
