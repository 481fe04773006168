//! The leader's polls of one stream: whom it asks, what they answer, and the weights that follow.
//!
//! Members answer with running totals, so the feedback of a poll is the difference from the poll
//! before, summed over the members that answered both.

use std::sync::Arc;
use std::time::Duration;

use super::model::{Observation, PollCounts, SizedSubgroup};
use super::regulator::Regulator;
use crate::control::peers::table::PeerTable;
use crate::control::ring::Member;
use crate::tuning::spread::FAR;
use crate::tuning::weights::{
    COUNT_GROWTH_MAX, POLL_RETRY, POLL_ROUND_TRIP_HALVES, POLL_SAMPLE, POLL_TRIES,
};
use crate::types::{Instant, NodeId, Step, StreamCounters, StreamId, mix};
use crate::wire::control::{Counts, Message, SubgroupKey};

/// What the leader knows of a stream when a poll is due.
pub(crate) struct PolledStream {
    pub(crate) id: StreamId,
    /// Whether this node still leads the stream.
    pub(crate) leads: bool,
    pub(crate) me: Member,
    /// The members in view.
    pub(crate) members: Vec<Member>,
    pub(crate) subgroups: Vec<SizedSubgroup>,
    pub(crate) counters: Arc<StreamCounters>,
}

/// This node's answer to a poll.
pub(crate) fn counts(counters: &StreamCounters) -> Counts {
    Counts {
        settled: counters.settled.get(),
        pushed: counters.pushed.get(),
        repaired: counters.repaired.get(),
        lost: (counters.repaired.get() + counters.mended.get())
            .saturating_sub(counters.overtaken.get()),
    }
}

/// The leader's state for one stream.
pub(super) struct WeightPoll {
    regulator: Regulator,
    /// The number of the latest poll, which its answers repeat.
    serial: u32,
    started_at: Instant,
    /// How often this poll's question has been sent; zero between polls.
    tries: u8,
    sample: Vec<Asked>,
    /// The stream's messages when the last poll began.
    messages: u64,
    /// How often the stream's publishers had been held back when the last poll ended.
    waits: u64,
    /// How many polls have been opened.
    opened: u64,
}

struct Asked {
    member: Member,
    /// The member's answers to the last poll and to this poll.
    before: Option<Counts>,
    now: Option<Counts>,
    /// The member knows parity, and a request of its would be dear.
    is_far: bool,
}

impl WeightPoll {
    /// The first poll will have the number after `serial`.
    pub(super) fn new(now: Instant, serial: u32, regulator: Regulator) -> Self {
        let (sample, messages, waits, opened) = Default::default();
        Self { regulator, serial, started_at: now, tries: 0, sample, messages, waits, opened }
    }

    pub(super) fn is_first(&self) -> bool {
        self.opened == 1
    }

    pub(super) fn is_open(&self) -> bool {
        self.tries > 0
    }

    pub(super) fn started_at(&self) -> Instant {
        self.started_at
    }

    /// Draws the sample for a new poll. False if this node no longer leads, or the stream is quiet.
    pub(super) fn open(&mut self, now: Instant, stream: &PolledStream, table: &PeerTable) -> bool {
        let messages = stream.counters.published.get() + stream.counters.settled.get();
        if std::mem::replace(&mut self.messages, messages) == messages || !stream.leads {
            return false;
        }
        let live = stream.members.iter().filter(|member| table.live(member.id).is_some());
        let mut members: Vec<_> = live.copied().chain([stream.me]).collect();
        members.retain(|member| member.subgroup.step != Step::NONE);
        // The order is arbitrary but steady, since a difference takes two answers in a row.
        members.sort_unstable_by_key(|member| (member.subgroup, mix(member.id.0)));
        let ask = |&member: &Member| Asked {
            member,
            before: self.sample.iter().find(|old| old.member == member).and_then(|old| old.now),
            now: (member.id == stream.me.id).then(|| counts(&stream.counters)),
            is_far: (table.live(member.id).map(|peer| peer.contact()))
                .is_some_and(|contact| contact.knows_stripes && contact.round_trip >= FAR),
        };
        let subgroups = members.chunk_by(|one, other| one.subgroup == other.subgroup);
        self.sample =
            subgroups.flat_map(|members| members.iter().take(POLL_SAMPLE)).map(ask).collect();
        (self.serial, self.started_at) = (self.serial.wrapping_add(1), now);
        self.opened += 1;
        true
    }

    /// Asks the members that have not answered, and returns how long to wait for them. `None` if
    /// all have answered or had all their tries, so that the poll can be closed.
    pub(super) fn ask(&mut self, stream: StreamId, table: &mut PeerTable) -> Option<Duration> {
        if self.is_answered() || self.tries == POLL_TRIES {
            return None;
        }
        let mut wait = POLL_RETRY;
        for asked in self.sample.iter().filter(|asked| asked.now.is_none()) {
            let round_trip = table.live(asked.member.id).map(|peer| peer.contact().round_trip);
            wait = wait.max(round_trip.unwrap_or_default() * POLL_ROUND_TRIP_HALVES / 2);
            table.try_post(asked.member.id, Message::Poll { stream, serial: self.serial });
        }
        self.tries += 1;
        Some(wait)
    }

    /// Takes a member's answer. True if the poll is open and has all its answers.
    pub(super) fn take_counts(&mut self, from: NodeId, serial: u32, counts: Counts) -> bool {
        if serial != self.serial || !self.is_open() {
            return false;
        }
        if let Some(asked) = self.sample.iter_mut().find(|asked| asked.member.id == from) {
            asked.now.get_or_insert(counts);
        }
        self.is_answered()
    }

    fn is_answered(&self) -> bool {
        self.sample.iter().all(|asked| asked.now.is_some())
    }

    /// Ends the poll, and returns the weights that should follow the `old` weights of `subgroups`.
    pub(super) fn close(
        &mut self,
        subgroups: &[SizedSubgroup],
        old: &[f64],
        counters: &StreamCounters,
    ) -> Vec<f64> {
        self.tries = 0;
        let waits = counters.waits.get() + counters.slowdowns.get();
        let publisher_waited = waits > std::mem::replace(&mut self.waits, waits);
        let observe = |(&subgroup, &weight): (&SizedSubgroup, &f64)| Observation {
            subgroup,
            weight,
            feedback: self.feedback(subgroup.key),
            is_far: self.is_far(subgroup.key),
            was_congested: publisher_waited,
        };
        let poll: Vec<_> = subgroups.iter().zip(old).map(observe).collect();
        self.regulator.adjust(&poll, publisher_waited)
    }

    /// Whether most of the subgroup's sample is far.
    fn is_far(&self, subgroup: SubgroupKey) -> bool {
        let sample = self.sample.iter().filter(|asked| asked.member.subgroup == subgroup);
        sample.clone().filter(|asked| asked.is_far).count() * 2 > sample.count()
    }

    fn feedback(&self, subgroup: SubgroupKey) -> PollCounts {
        let growth = |now: u64, before| now.saturating_sub(before).min(COUNT_GROWTH_MAX);
        let mut sum = PollCounts::default();
        for asked in self.sample.iter().filter(|asked| asked.member.subgroup == subgroup) {
            let (Some(before), Some(now)) = (asked.before, asked.now) else { continue };
            if now.settled > before.settled {
                sum.settled += growth(now.settled, before.settled);
                sum.pushed += growth(now.pushed, before.pushed);
                sum.repaired += growth(now.repaired, before.repaired);
                sum.lost += growth(now.lost, before.lost);
            }
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::member;
    use crate::control::weights::model::TreeModel;
    use crate::control::weights::tracker::Tracker;
    use crate::tuning::Tuning;

    #[test]
    fn two_answers_in_a_row_show_a_starved_subgroup_and_a_quiet_stream_ends_the_polls() {
        let (now, subscriber) = (Instant::START, member(1, 1.0));
        let stream = PolledStream {
            id: StreamId(1),
            leads: true,
            me: member(0, 0.0),
            members: vec![subscriber],
            subgroups: vec![SizedSubgroup { key: subscriber.subgroup, size: 1 }],
            counters: Arc::default(),
        };
        let model = Arc::new(TreeModel::new(&Tuning::default()));
        let mut poll = WeightPoll::new(now, 0, Regulator::new(model, Box::<Tracker>::default()));
        let mut table = PeerTable::of_hosts(4, [1]);
        let [first, second] = [1, 2].map(|serial| {
            stream.counters.published.add(10_000);
            assert!(poll.open(now, &stream, &table) && poll.ask(stream.id, &mut table).is_some());
            let settled = stream.counters.published.get();
            let counts = Counts { settled, pushed: settled / 4, repaired: 0, lost: 0 };
            assert!(!poll.take_counts(subscriber.id, serial + 1, counts));
            assert!(poll.take_counts(subscriber.id, serial, counts));
            poll.close(&stream.subgroups, &[1.0], &stream.counters)[0]
        });
        assert!(first == 1.0 && second > 2.0, "{first} and then {second}");
        assert!(!poll.open(now, &stream, &table));
    }
}
