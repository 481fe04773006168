//! Streams: who is in each, and the plan that its shard works from.
//!
//! This node's [`local`] publishers and subscriptions pass [`admission`], and keep the node in the
//! streams of its [`table`]. The peers' interests fill the [`rosters`], which in a cluster that
//! fits the view is all that a stream needs to find its members. In a larger cluster a [`search`]
//! of the directory makes the first contact, [`gossip`] finds the rest, and [`watchers`] bring
//! publishers and wildcards together. Each [`stream`] turns its view and its weights into a plan,
//! and a new user is told when it is [`ready`].

mod admission;
mod departed;
pub(crate) mod gossip;
mod local;
mod meter;
mod ready;
pub(crate) mod rosters;
mod search;
mod sizes;
mod stream;
mod subscriptions;
mod table;
mod users;
mod watchers;

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use admission::{Admission, Usage};
use gossip::{Sender, StreamGossip, ViewPolicy};
use local::{LocalUsers, Placement};
use ready::Readiness;
use rosters::{Rosters, id_of};
use table::StreamTable;
use watchers::Watchers;

use super::api::{ControlConfig, Notice, Refusal, StreamStatus};
use super::cluster::view::ViewSpec;
use super::outputs::Outputs;
use super::peers::Peers;
use super::peers::table::PeerTable;
use super::ring::{self, Member, Scope};
use super::weights::in_force::{Audience, WeightsInForce};
use super::weights::model::{PushModel, SizedSubgroup};
use super::weights::poll::{self, PolledStream};
use super::weights::{PollSlot, Polls};
use crate::types::{
    DropReason, Drops, Instant, NodeId, Pattern, PublishOptions, PublisherId, Rng, Share, Step,
    StreamId, StreamName, SubscribeOptions, SubscriptionId, ZoneId,
};
use crate::update::Update;
use crate::wire::control::{Counts, Found, Interest, Lookup, Members, Record, SubgroupKey};

/// All that this node knows of streams.
pub(crate) struct Streams {
    table: StreamTable,
    rosters: Rosters,
    local: LocalUsers,
    gossip: StreamGossip,
    watchers: Watchers,
    readiness: Readiness,
    /// The memory that the directory takes, which shares the limit with the tables here.
    directory_bytes: usize,
    drops: Arc<Drops>,
}

impl Streams {
    pub(super) fn new(
        id: NodeId,
        config: &ControlConfig,
        cap_bits: Option<NonZeroU64>,
        views: ViewPolicy,
        model: Arc<dyn PushModel>,
        drops: Arc<Drops>,
    ) -> Self {
        let subgroup = SubgroupKey { zone: ZoneId::of(&config.zone), step: Step::NONE };
        let spec = ViewSpec {
            scope: Scope::Stream,
            me: Member { id, subgroup },
            limit: config.view_limit(),
            routed: views.routed,
            purge_by_frequency: config.tuning.purge_by_frequency,
        };
        let admission = Admission::new(config.memory_bytes, cap_bits);
        Self {
            table: StreamTable::new(spec, model, config.zone.clone(), admission),
            rosters: Rosters::default(),
            local: LocalUsers::new(drops.clone()),
            gossip: StreamGossip::new(views),
            watchers: Watchers::default(),
            readiness: Readiness::default(),
            directory_bytes: 0,
            drops,
        }
    }

    pub(crate) fn rosters(&self) -> &Rosters {
        &self.rosters
    }

    /// This node as a member of a stream; `None` if it is not in that stream.
    pub(crate) fn me_in(&self, id: StreamId) -> Option<Member> {
        self.table.get(id).map(|stream| stream.view().me())
    }

    /// The subgroups of a stream that this node is in.
    pub(crate) fn subgroups(&self, id: StreamId) -> Vec<SizedSubgroup> {
        self.table.get(id).map_or(Vec::new(), |stream| stream.subgroups(self.rosters.members(id)))
    }

    pub(super) fn name(&self, id: StreamId) -> Option<&StreamName> {
        self.table.name(id)
    }

    pub(super) fn statuses(&self, table: &PeerTable) -> Vec<StreamStatus> {
        self.table.statuses(&self.rosters, table)
    }

    // Memory.

    pub(super) fn note_directory_bytes(&mut self, bytes: usize) {
        self.directory_bytes = bytes;
    }

    /// What all of the control plane's tables take, by estimate.
    pub(super) fn memory_bytes(&self, peers: &Peers) -> usize {
        self.table.memory_bytes()
            + self.local.memory_bytes()
            + peers.memory_bytes()
            + self.others_bytes()
    }

    /// What this node stores of other nodes' streams and patterns.
    fn others_bytes(&self) -> usize {
        self.rosters.memory_bytes() + self.watchers.memory_bytes() + self.directory_bytes
    }

    /// Whether one more member of a stream may be stored, where this node is `in_stream` or not.
    pub(super) fn has_room_for_member(&self, in_stream: bool, peers: &Peers) -> bool {
        let usage = Usage { bytes: self.memory_bytes(peers), streams: self.table.len() };
        self.table.admission().has_room_for_member(usage, in_stream)
    }

    // This node's publishers and subscriptions.

    /// The local users, and what they need to change the streams that they are on.
    fn placing<'a>(
        &'a mut self,
        now: Instant,
        peers: &'a mut Peers,
        out: &'a mut Outputs,
    ) -> (&'a mut LocalUsers, Placement<'a>) {
        let other_bytes = self.others_bytes();
        let (streams, rosters) = (&mut self.table, &self.rosters);
        (&mut self.local, Placement { now, streams, rosters, peers, out, other_bytes })
    }

    /// Starts a subscription, and returns its id with that of its stream or circle.
    pub(super) fn subscribe(
        &mut self,
        now: Instant,
        pattern: &Pattern,
        options: SubscribeOptions,
        peers: &mut Peers,
        out: &mut Outputs,
    ) -> Result<(SubscriptionId, StreamId), Refusal> {
        let (local, mut place) = self.placing(now, peers, out);
        let (id, stream) = (local.subscribe(pattern, options, &mut place)?, id_of(pattern));
        let (version, may_join) = (peers.interests().version(), pattern.exact().is_none());
        self.readiness.wait(now, Notice::SubscriptionReady(id), stream, version, may_join);
        Ok((id, stream))
    }

    pub(super) fn set_share(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        share: Share,
        peers: &mut Peers,
        out: &mut Outputs,
    ) -> Result<(), Refusal> {
        let (local, mut place) = self.placing(now, peers, out);
        local.set_share(id, share, &mut place)
    }

    /// A subscription's rate limit leaves it `demand` of a stream.
    pub(super) fn set_demand(
        &mut self,
        now: Instant,
        stream: StreamId,
        id: SubscriptionId,
        demand: Share,
        peers: &mut Peers,
        out: &mut Outputs,
    ) {
        let (_, mut place) = self.placing(now, peers, out);
        place.change(stream, None, |users| users.set_demand(id, demand));
    }

    pub(super) fn unsubscribe(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        peers: &mut Peers,
        out: &mut Outputs,
    ) {
        let (local, mut place) = self.placing(now, peers, out);
        local.unsubscribe(id, &mut place);
    }

    pub(super) fn open_publisher(
        &mut self,
        now: Instant,
        name: &StreamName,
        options: PublishOptions,
        peers: &mut Peers,
        out: &mut Outputs,
    ) -> Result<PublisherId, Refusal> {
        let (local, mut place) = self.placing(now, peers, out);
        let id = local.open_publisher(name, options, &mut place)?;
        self.watchers.seek_matching(now, name, &self.rosters, peers);
        let version = peers.interests().version();
        self.readiness.wait(now, Notice::PublisherReady(id), id.stream, version, false);
        Ok(id)
    }

    pub(super) fn end_publisher(
        &mut self,
        now: Instant,
        id: PublisherId,
        peers: &mut Peers,
        out: &mut Outputs,
    ) {
        let (_, mut place) = self.placing(now, peers, out);
        place.change(id.stream, None, |users| users.remove_publisher(id.serial));
    }

    /// Tells the caller of the publishers and subscriptions that have become ready.
    pub(super) fn announce_ready(&mut self, now: Instant, peers: &Peers, out: &mut Outputs) {
        self.readiness.announce(now, &mut self.table, peers, out);
    }

    // The peers' streams.

    /// Applies one change in the interests of a peer, which is `member` of the interest's stream.
    pub(super) fn take_interest(
        &mut self,
        now: Instant,
        member: Member,
        interest: &Interest,
        peers: &mut Peers,
        rng: &mut Rng,
        out: &mut Outputs,
    ) {
        let id = id_of(&interest.name);
        if !interest.has(Interest::MEMBER) {
            self.rosters.remove(id, member.id);
            return self.table.mark_stale(id);
        }
        if interest.is_source() {
            let (local, mut place) = self.placing(now, peers, out);
            local.join_by_wildcard(&interest.name, &mut place);
        }
        let is_new = ring::find(self.rosters.members(id), member.id).is_none();
        if is_new && !self.has_room_for_member(self.table.get(id).is_some(), peers) {
            self.rosters.note_overflow();
            return self.drops.count(DropReason::TableFull);
        }
        self.rosters.put(id, member, interest);

        let (Some(stream), known) = (self.table.get(id), self.rosters.members(id)) else { return };
        if is_new && peers.table().is_partial() {
            gossip::name_members(
                member.id,
                id,
                stream.view(),
                known,
                false,
                peers.table_mut(),
                rng,
            );
        }
        // A view that is full can wait, and take several newcomers into account at once.
        if is_new && known.len() > peers.table().view_limit() {
            self.table.mark_stale_at_tick(id);
        } else {
            self.table.mark_stale(id);
        }
        if interest.has(Interest::ASKS)
            && let Some(own) = peers.interests().get(id)
        {
            peers.state_interest(id, own.without_asking());
        }
    }

    /// Forgets what a peer has said of its streams.
    pub(super) fn forget_interests(&mut self, peer: NodeId) {
        self.rosters.remove_everywhere(peer).into_iter().for_each(|id| self.table.mark_stale(id));
    }

    /// A node is no longer a peer.
    pub(super) fn forget_peer(&mut self, peer: NodeId) {
        self.forget_interests(peer);
        self.table.forget_peer(peer);
    }

    /// The next plan that has changed.
    pub(super) fn next_plan(&mut self, table: &mut PeerTable, rng: &mut Rng) -> Option<Update> {
        self.table.next_plan(&self.rosters, table, rng)
    }

    // Finding members beyond the view.

    /// If this tick is for the streams, trades members with a peer, and returns that peer.
    pub(super) fn trade_members(
        &mut self,
        tick: u64,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) -> Option<NodeId> {
        self.gossip.trade(tick, &self.table, &self.rosters, table, rng)
    }

    /// Adds some patterns to the probe for the peer `to`, and now and then swaps a view's member.
    pub(super) fn finish_gossip(
        &mut self,
        now: Instant,
        tick: u64,
        to: NodeId,
        table: &mut PeerTable,
        rng: &mut Rng,
    ) {
        self.watchers.advertise(now, rng).for_each(|message| _ = table.try_post(to, message));
        self.gossip.swap_member(tick, &mut self.table, table, rng);
    }

    pub(super) fn handle_members(
        &mut self,
        now: Instant,
        from: NodeId,
        members: &Members,
        peers: &mut Peers,
        rng: &mut Rng,
    ) {
        let from = Sender { id: from, roster: self.rosters.members(members.stream) };
        if let Some(stream) = self.table.get_mut(members.stream)
            && self.gossip.handle_members(now, from, members, stream, peers, rng)
        {
            self.table.mark_stale_at_tick(members.stream);
        }
    }

    pub(super) fn handle_watcher(
        &mut self,
        now: Instant,
        pattern: Pattern,
        watcher: Record,
        age: Duration,
    ) {
        if !self.watchers.note(now, pattern, watcher, age) {
            self.drops.count(DropReason::TableFull);
        }
    }

    /// A stream whose turn it is to [`Self::look_up`].
    pub(super) fn due_search(&self, now: Instant) -> Option<StreamId> {
        self.table.due_search(now)
    }

    /// Gives a stream its turn to ask the directory, and returns the lookup if it has to ask.
    pub(super) fn look_up(
        &mut self,
        now: Instant,
        id: StreamId,
        me: Record,
        rng: &mut Rng,
    ) -> Option<Lookup> {
        self.table.look_up(now, id, me, &self.rosters, rng)
    }

    /// Takes the directory's answer to this node.
    pub(super) fn handle_found(&mut self, now: Instant, found: &Found, peers: &mut Peers) {
        if let Some(stream) = self.table.get_mut(found.stream) {
            stream.search_mut().note_answer();
            gossip::dial_wanted(now, &found.records, true, stream, peers);
        } else {
            // This node has left the stream. The members that the answer names are still counted as
            // mentioned, up to the first that is not a peer.
            let mut named = found.records.iter().map(|member| member.record.id);
            named.all(|id| peers.table_mut().note_mention(Scope::Stream, id));
        }
    }

    // Timers.

    /// Lets the plans be made that have waited for this tick.
    pub(super) fn tick(&mut self) {
        self.table.hurry_all_plans();
    }

    /// Once a second: samples each stream's counters, and starts `polls` of the busy streams that
    /// this node leads. They are numbered on from `serial`.
    pub(super) fn sample(
        &mut self,
        now: Instant,
        polls: &mut Polls,
        serial: u32,
        table: &PeerTable,
    ) {
        for (id, stream) in self.table.iter_mut() {
            let messages = stream.sample(now);
            if messages > 0 && stream.is_led_here(id, &self.rosters, table) {
                polls.start(now, id, messages, serial, stream.poll_mut().0);
            }
        }
        self.table.expire_departed(now);
    }

    /// Keeps word of the patterns fresh, and the wildcards on the streams that have a source.
    pub(super) fn sweep_wildcards(&mut self, now: Instant, peers: &mut Peers, out: &mut Outputs) {
        self.watchers.expire(now);
        if peers.table().is_partial() {
            for pattern in self.local.wildcards().cloned().collect::<Vec<_>>() {
                self.handle_watcher(now, pattern, peers.me(), Duration::ZERO);
            }
            let published = self.table.published().filter_map(|stream| stream.name());
            self.watchers.seek_next(now, published, &self.rosters, peers);
        }
        let (local, mut place) = self.placing(now, peers, out);
        local.sweep_wildcards(&mut place);
    }

    // What the weights need of a stream.

    /// This node's answer to a poll; `None` if it is not in the stream.
    pub(super) fn counts(&self, id: StreamId) -> Option<Counts> {
        self.table.get(id).map(|stream| poll::counts(stream.counters()))
    }

    /// What a poll that is due has to know of its stream.
    pub(super) fn polled(&self, id: StreamId, table: &PeerTable) -> Option<PolledStream> {
        let stream = self.table.get(id)?;
        Some(stream.polled(id, &self.rosters, table))
    }

    /// The place of a stream's poll, and the weights that the poll corrects.
    pub(super) fn poll_mut(
        &mut self,
        id: StreamId,
    ) -> Option<(&mut PollSlot, &mut WeightsInForce)> {
        self.table.get_mut(id).map(|stream| stream.poll_mut())
    }

    /// A stream's weights, and the members that they spread to.
    pub(super) fn weights_mut(
        &mut self,
        id: StreamId,
    ) -> Option<(&mut WeightsInForce, Audience<'_>)> {
        self.table.get_mut(id).map(|stream| stream.weights_mut(id, self.rosters.members(id)))
    }

    /// A stream's weights have changed, so its plan must follow.
    pub(super) fn note_new_weights(&mut self, id: StreamId) {
        self.table.mark_stale(id);
    }
}
