//! Weights, after Hopkinson et al., "Adaptive Gravitational Gossip": how much of a stream each
//! subgroup is pushed.
//!
//! Every member starts from the static [`model`]. Of a stream's publishers, the one with the lowest
//! id *leads*, and a weight changes like this:
//!
//! 1. The leader's [`poll`] asks a sample of each subgroup what push has brought it.
//! 2. The controller, by default [`parity`] with the [`tracker`], turns the answers into new weights.
//! 3. The [`regulator`] keeps those within bounds.
//! 4. [`Polls::advance`] puts them [`in_force`] if they differ enough, which sends them to the
//!    members. Each member then gives its shard a new plan.

pub(crate) mod in_force;
pub(crate) mod model;
pub(crate) mod parity;
pub(crate) mod poll;
pub(crate) mod regulator;
pub(crate) mod tracker;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use in_force::WeightsInForce;
use model::PushModel;
use poll::{PolledStream, WeightPoll};
use regulator::{Controller, Regulator};

use super::peers::table::PeerTable;
use crate::tuning::streams::SUBGROUPS_MAX;
use crate::tuning::weights::{CHANGE_MIN, POLLED_STREAMS_MAX};
use crate::types::{Instant, NodeId, StreamId};
use crate::wire::control::PollAnswer;

/// How a node weighs the streams that it is in.
pub(crate) struct WeightPolicy {
    pub(crate) model: Arc<dyn PushModel>,
    /// Makes the controller for each stream that this node comes to lead.
    pub(crate) controller: Box<dyn Fn() -> Box<dyn Controller> + Send>,
    /// `None` if weights are never corrected.
    pub(crate) schedule: Option<PollSchedule>,
}

/// When a leader polls.
#[derive(Clone, Copy)]
pub(crate) struct PollSchedule {
    pub(crate) period: Duration,
    /// The time from the first poll to the second.
    pub(crate) first_period: Duration,
    /// A stream with fewer messages a second is not polled.
    pub(crate) messages_a_second_min: u64,
}

/// A stream's place for its poll, which is filled while this node leads the stream. The stream
/// keeps it, so that the poll ends when the node leaves the stream.
#[derive(Default)]
pub(super) struct PollSlot(Option<Box<TimedPoll>>);

struct TimedPoll {
    poll: WeightPoll,
    due_at: Instant,
}

/// The polls that this node leads.
pub(super) struct Polls {
    policy: WeightPolicy,
    /// A timer outlives its poll if the node leaves the stream, and then does nothing.
    timers: BTreeSet<PollTimer>,
}

/// When a stream's poll is to be advanced.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PollTimer {
    at: Instant,
    pub(super) stream: StreamId,
}

impl Polls {
    pub(super) fn new(policy: WeightPolicy) -> Self {
        Self { policy, timers: BTreeSet::new() }
    }

    pub(super) fn due_at(&self) -> Instant {
        self.timers.first().map_or(Instant::NEVER, |timer| timer.at)
    }

    pub(super) fn pop_due(&mut self, now: Instant) -> Option<PollTimer> {
        self.timers.first().filter(|timer| timer.at <= now)?;
        self.timers.pop_first()
    }

    /// Starts to poll a stream that this node leads, if its `messages` of the last second make that
    /// worthwhile. The polls are numbered on from `serial`.
    pub(super) fn start(
        &mut self,
        now: Instant,
        stream: StreamId,
        messages: u64,
        serial: u32,
        slot: &mut PollSlot,
    ) {
        let WeightPolicy { model, controller, schedule } = &self.policy;
        let worthwhile =
            schedule.is_some_and(|schedule| messages >= schedule.messages_a_second_min);
        if worthwhile && slot.0.is_none() && self.timers.len() < POLLED_STREAMS_MAX {
            let poll = WeightPoll::new(now, serial, Regulator::new(model.clone(), controller()));
            let timed = slot.0.insert(Box::new(TimedPoll { poll, due_at: now }));
            self.set_timer(stream, timed, now);
        }
    }

    fn set_timer(&mut self, stream: StreamId, timed: &mut TimedPoll, at: Instant) {
        self.timers.remove(&PollTimer { at: timed.due_at, stream });
        self.timers.insert(PollTimer { at, stream });
        timed.due_at = at;
    }

    /// Takes a member's answer. The last answer makes the poll due at once.
    pub(super) fn handle_answer(
        &mut self,
        now: Instant,
        from: NodeId,
        answer: PollAnswer,
        slot: &mut PollSlot,
    ) {
        if let Some(timed) = &mut slot.0
            && timed.poll.take_counts(from, answer.serial, answer.counts)
        {
            self.set_timer(answer.stream, timed, now);
        }
    }

    /// Opens, repeats or closes the poll whose timer has fired. True if the weights have changed.
    pub(super) fn advance(
        &mut self,
        now: Instant,
        timer: PollTimer,
        stream: &PolledStream,
        slot: &mut PollSlot,
        weights: &mut WeightsInForce,
        table: &mut PeerTable,
    ) -> bool {
        let Some(schedule) = self.policy.schedule else { return false };
        let Some(timed) = slot.0.as_mut().filter(|timed| timed.due_at == timer.at) else {
            return false;
        };
        if !timed.poll.is_open() && !timed.poll.open(now, stream, table) {
            slot.0 = None;
            return false;
        }
        if let Some(wait) = timed.poll.ask(stream.id, table) {
            self.set_timer(stream.id, timed, now + wait);
            return false;
        }

        let subgroups = &stream.subgroups[..stream.subgroups.len().min(SUBGROUPS_MAX)];
        let old = weights.values(subgroups, &*self.policy.model);
        let new = timed.poll.close(subgroups, &old, &stream.counters);
        let changed = old.iter().zip(&new).any(|(old, new)| (old - new).abs() > old * CHANGE_MIN);
        if changed {
            let new = subgroups.iter().copied().zip(new);
            weights.issue(stream.me.id, stream.id, new, &stream.members, table);
        }
        let period = if timed.poll.is_first() { schedule.first_period } else { schedule.period };
        let next_at = timed.poll.started_at() + period;
        self.set_timer(stream.id, timed, next_at);
        changed
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::steering::Steering;
    use crate::tuning::Tuning;
    use crate::tuning::weights::POLLED_MESSAGES_A_SECOND_MIN as BUSY;

    #[test]
    fn only_busy_streams_are_polled_and_only_so_many() {
        let (mut polls, now) =
            (Polls::new(Steering::for_trees(&Tuning::default()).weights), Instant::START);
        polls.start(now, StreamId(0), BUSY - 1, 0, &mut PollSlot::default());
        assert_eq!(polls.due_at(), Instant::NEVER);
        (0..1_000).for_each(|id| polls.start(now, StreamId(id), BUSY, 0, &mut PollSlot::default()));
        assert_eq!(std::iter::from_fn(|| polls.pop_due(now)).count(), POLLED_STREAMS_MAX);
    }
}
