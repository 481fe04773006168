//! Polls and the spread of weights, after Hopkinson et al., Adaptive Gravitational Gossip.
//!
//! Of a stream's publishers, the one with the lowest id leads. It asks a sample of each subgroup
//! for its totals, gives the differences to its regulator, and sends out the new weights. Data
//! packets carry the hash of the weights in force, so a member that missed them is soon repaired.

use std::time::Duration;

use rand::seq::IndexedRandom;
use xxhash_rust::xxh3::xxh3_64;

use super::Control;
use super::plans::class_of;
use super::stream::{SUBGROUPS_MAX, Stream};
use super::view::Member;
use crate::tuning::Push;
use crate::types::{Instant, NodeId, Step, StreamId, mix};
use crate::weights::{Feedback, Group, Observation, Regulator};
use crate::wire::control::{Counts, Message, Weights};

/// The most members of one subgroup that are asked: a few more than the paper's subgroups have.
const SAMPLE: usize = 24;

/// A member that has not answered is asked again this often, this far apart.
const TRIES: u8 = 4;
const RETRY: Duration = Duration::from_millis(60);

/// With [`Push::Divided`] weights matter only under heavy loss, and repair covers a quiet stream.
const DIVIDED_PERIOD: Duration = Duration::from_secs(2);
const DIVIDED_MESSAGES_A_SECOND_MIN: u64 = 16;

/// The most streams that one node polls at a time.
const POLLERS_MAX: usize = 256;

/// A smaller change, as a fraction of the weight, is not worth spreading.
const CHANGE_MIN: f64 = 0.001;

/// The members to whom new weights are passed on, where the leader does not know them all.
const FANOUT: usize = 3;

/// The least time between two offers of one stream's weights.
const OFFER_PAUSE: Duration = Duration::from_millis(20);

/// The leader's state for one stream.
pub(super) struct Poller {
    regulator: Regulator,
    round: u32,
    started_at: Instant,
    /// Its timer.
    due_at: Instant,
    /// How often this round's question has been sent; zero between rounds.
    tries: u8,
    sample: Vec<Asked>,
    /// The stream's own counts when the last round ended.
    messages: u64,
    waits: u64,
}

struct Asked {
    member: Member,
    /// Its answers in the last round and in this one.
    before: Option<Counts>,
    now: Option<Counts>,
}

impl Poller {
    fn feedback(&self, group: &Group) -> Feedback {
        let mut sum = Feedback::default();
        for asked in self.sample.iter().filter(|asked| asked.member.subgroup == class_of(group)) {
            let (Some(before), Some(now)) = (asked.before, asked.now) else { continue };
            // No honest count comes near the bound, and no sum of them can overflow.
            let grown = |now: u64, before| now.saturating_sub(before).min(1 << 48);
            if now.settled > before.settled {
                sum.settled += grown(now.settled, before.settled);
                sum.pushed += grown(now.pushed, before.pushed);
                sum.repaired += grown(now.repaired, before.repaired);
            }
        }
        sum
    }
}

/// What data packets carry. It is never zero, which stands for the model's weights.
pub(super) fn hash(weights: &Weights) -> u32 {
    let stamp = u128::from(weights.version) | u128::from(weights.author.0) << 64;
    (xxh3_64(&stamp.to_le_bytes()) as u32).max(1)
}

fn counts(stream: &Stream) -> Counts {
    let counters = &stream.counters;
    Counts {
        settled: counters.settled.get(),
        pushed: counters.pushed.get(),
        repaired: counters.repaired.get(),
    }
}

impl Control {
    fn leads(&self, id: StreamId, stream: &Stream) -> bool {
        let mut rivals = self.rosters.sources(id).iter().filter(|source| source.publishes);
        !stream.publishers.is_empty()
            && !rivals.any(|rival| rival.id < self.id && self.peers.live(rival.id).is_some())
    }

    fn poll_period(&self) -> Duration {
        match self.config.tuning.push {
            // Long enough for rumors that began under the new weights to have run their course.
            Push::Random => (self.config.tuning.round * 2 * self.config.tuning.rounds).max(RETRY),
            _ => DIVIDED_PERIOD,
        }
    }

    /// A stream that we publish on has had `messages` in the last second.
    pub(super) fn start_polling(&mut self, id: StreamId, messages: u64) {
        let worthwhile = match self.config.tuning.push {
            Push::Random => true,
            Push::Divided => messages >= DIVIDED_MESSAGES_A_SECOND_MIN,
            Push::Once { .. } | Push::Stacked(_) => false,
        };
        let idle = |stream: &Stream| stream.poller.is_none() && self.leads(id, stream);
        if !worthwhile
            || self.poll_timers.len() >= POLLERS_MAX
            || !self.streams.get(&id).is_some_and(|stream| idle(stream))
        {
            return;
        }
        let poller = Poller {
            regulator: Regulator::new(&self.config.tuning),
            round: self.ticks as u32,
            started_at: self.now,
            due_at: self.now,
            tries: 0,
            sample: Vec::new(),
            messages: 0,
            waits: 0,
        };
        self.keep_poller(id, Box::new(poller), self.now);
    }

    fn keep_poller(&mut self, id: StreamId, mut poller: Box<Poller>, due_at: Instant) {
        self.poll_timers.remove(&(poller.due_at, id));
        self.poll_timers.insert((due_at, id));
        poller.due_at = due_at;
        self.streams.entry(id).and_modify(|stream| stream.poller = Some(poller));
    }

    pub(super) fn run_polls(&mut self) {
        while let Some(&(at, id)) = self.poll_timers.first().filter(|timer| timer.0 <= self.now) {
            self.poll_timers.pop_first();
            let stream = self.streams.get_mut(&id);
            let Some(mut poller) = stream.and_then(|s| s.poller.take_if(|p| p.due_at == at)) else {
                continue;
            };
            if poller.tries == 0 && !self.open_round(id, &mut poller) {
                continue;
            }
            let unanswered = poller.sample.iter().filter(|asked| asked.now.is_none());
            let unanswered: Vec<_> = unanswered.map(|asked| asked.member.id).collect();
            if unanswered.is_empty() || poller.tries == TRIES {
                self.close_round(id, poller);
                continue;
            }
            let mut patience = RETRY;
            for member in unanswered {
                let round_trip = self.peers.live(member).map(|peer| peer.contact.round_trip);
                patience = patience.max(round_trip.unwrap_or_default() * 3 / 2);
                self.peers.post(member, Message::Poll { stream: id, round: poller.round });
            }
            poller.tries += 1;
            self.keep_poller(id, poller, self.now + patience);
        }
    }

    /// Draws the sample. False if we no longer lead, or the stream has gone quiet.
    fn open_round(&mut self, id: StreamId, poller: &mut Poller) -> bool {
        let Some(stream) = self.streams.get(&id) else { return false };
        let messages = stream.counters.published.get() + stream.counters.settled.get();
        if std::mem::replace(&mut poller.messages, messages) == messages || !self.leads(id, stream)
        {
            return false;
        }
        // The order is arbitrary but steady, since a difference takes two answers in a row.
        let held = stream.view.held().iter().filter(|member| self.peers.live(member.id).is_some());
        let mut members: Vec<_> = held.copied().chain([self.stream_shape(stream).me]).collect();
        members.retain(|member| member.subgroup.step != Step::NONE);
        members.sort_unstable_by_key(|member| (member.subgroup, mix(member.id.0)));
        let ask = |&member: &Member| Asked {
            member,
            before: poller.sample.iter().find(|asked| asked.member == member).and_then(|a| a.now),
            now: (member.id == self.id).then(|| counts(stream)),
        };
        let subgroups = members.chunk_by(|one, other| one.subgroup == other.subgroup);
        poller.sample =
            subgroups.flat_map(|members| members.iter().take(SAMPLE)).map(ask).collect();
        (poller.round, poller.started_at) = (poller.round.wrapping_add(1), self.now);
        true
    }

    fn close_round(&mut self, id: StreamId, mut poller: Box<Poller>) {
        let Some(stream) = self.streams.get(&id) else { return };
        let waits = stream.counters.waits.get();
        let congested = waits > std::mem::replace(&mut poller.waits, waits);
        let mut groups = self.groups(id, stream);
        groups.truncate(SUBGROUPS_MAX);
        let old = self.weights_of(stream, &groups);
        let observe =
            |(&group, &weight)| Observation { group, weight, feedback: poller.feedback(&group) };
        let poll: Vec<_> = groups.iter().zip(&old).map(observe).collect();
        let new = poller.regulator.adjust(&poll, congested);
        if old.iter().zip(&new).any(|(old, new)| (old - new).abs() > old * CHANGE_MIN) {
            let value =
                |(group, new): (_, f64)| (class_of(group), (new as f32).min(Weights::VALUE_MAX));
            let weights = Weights {
                version: stream.weights.as_ref().map_or(0, |weights| weights.version) + 1,
                author: self.id,
                values: groups.iter().zip(new).map(value).collect(),
            };
            self.adopt(id, weights, usize::MAX);
        }
        poller.tries = 0;
        let next_at = poller.started_at + self.poll_period();
        self.keep_poller(id, poller, next_at);
    }

    pub(super) fn handle_poll(&mut self, from: NodeId, id: StreamId, round: u32) {
        if let Some(stream) = self.streams.get(&id) {
            self.post(from, Message::Counts { stream: id, round, counts: counts(stream) });
        }
    }

    pub(super) fn handle_counts(&mut self, from: NodeId, id: StreamId, round: u32, counts: Counts) {
        let open = |poller: &mut Box<Poller>| poller.round == round && poller.tries > 0;
        let stream = self.streams.get_mut(&id);
        let Some(mut poller) = stream.and_then(|stream| stream.poller.take_if(open)) else {
            return;
        };
        if let Some(asked) = poller.sample.iter_mut().find(|asked| asked.member.id == from) {
            asked.now.get_or_insert(counts);
        }
        let all = poller.sample.iter().all(|asked| asked.now.is_some());
        let due_at = if all { self.now } else { poller.due_at };
        self.keep_poller(id, poller, due_at);
    }

    /// Puts `weights` in force, and passes them to `fanout` members.
    fn adopt(&mut self, id: StreamId, weights: Weights, fanout: usize) {
        let Some(stream) = self.streams.get_mut(&id) else { return };
        let mut members = stream.view.held().to_vec();
        if fanout < members.len() {
            members = (0..fanout).filter_map(|_| members.choose(&mut self.rng).copied()).collect();
        }
        for member in members {
            self.peers.post(member.id, Message::Weights(id, weights.clone()));
        }
        stream.weights = Some(weights);
        self.stale.insert(id);
    }

    pub(super) fn handle_weights(&mut self, from: NodeId, id: StreamId, mut weights: Weights) {
        let Some(stream) = self.streams.get(&id) else { return };
        let stamp = |weights: &Weights| (weights.version, weights.author);
        let ours = stream.weights.as_ref().map_or((0, NodeId(0)), stamp);
        if stamp(&weights) < ours {
            self.offer_weights(id, from);
        } else if stamp(&weights) > ours {
            weights.values.truncate(SUBGROUPS_MAX);
            self.adopt(id, weights, if self.is_complete(id) { 0 } else { FANOUT });
        }
    }

    /// Sends our weights to a node that has others. If its own are later, it sends those back.
    pub(super) fn offer_weights(&mut self, id: StreamId, to: NodeId) {
        let rested = |stream: &&mut Box<Stream>| self.now - stream.offered_at >= OFFER_PAUSE;
        let Some(stream) = self.streams.get_mut(&id).filter(rested) else { return };
        stream.offered_at = self.now;
        let none = Weights { version: 0, author: NodeId(0), values: Vec::new() };
        let weights = stream.weights.clone().unwrap_or(none);
        self.post(to, Message::Weights(id, weights));
    }
}
