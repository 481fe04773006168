//! The world's clock, and everything that is planned to happen.
//!
//! A *task* is planned for a time. A *turn* is a node's use of its CPU: a task that concerns a node
//! asks for a turn, and all turns are taken before the time moves on.

use std::mem;

use gravicast_proto::{Instant, PublisherId, SubscriptionId};

use super::agenda::Agenda;
use crate::host_id::HostId;
use crate::network::Flight;

/// Something that the world must do at a planned time.
pub(super) enum Task {
    /// Carry a packet further on its way.
    Packet(Flight),
    Node(HostId, NodeTask),
    /// Carry out the scenario's event at `index`, which has happened `times` before.
    Event {
        index: usize,
        times: i64,
    },
    /// Record the state of the cluster for the report's series.
    Sample,
}

/// A task for one node, which is cancelled if the node stops first.
pub(super) enum NodeTask {
    Start,
    /// Open the publishers at this index of the node group's `publish` list.
    Publish(usize),
    /// Start the subscriptions at this index of the node group's `subscribe` list.
    Subscribe(usize),
    Unsubscribe(SubscriptionId),
    /// Let a publisher send the messages that have become due.
    WakePublisher(PublisherId),
}

/// The agenda cannot remove an entry, so each entry carries what shows whether it still holds.
enum Entry {
    Task(Task),
    Node { host: HostId, stops: u32, task: NodeTask },
    Timer(HostId),
}

#[derive(Clone)]
struct HostState {
    /// How often the host's node has been stopped. A task from before the last stop is void.
    stops: u32,
    /// When the host's timer fires. An entry for any other time has been superseded.
    timer_at: Instant,
    awaits_turn: bool,
}

pub(super) struct Schedule {
    now: Instant,
    agenda: Agenda<Entry>,
    hosts: Vec<HostState>,
    /// The hosts that get a turn before the time moves on.
    turns: Vec<HostId>,
}

impl Schedule {
    pub(super) fn new(hosts: usize) -> Self {
        let host = HostState { stops: 0, timer_at: Instant::NEVER, awaits_turn: false };
        Self {
            now: Instant::START,
            agenda: Agenda::default(),
            hosts: vec![host; hosts],
            turns: Vec::new(),
        }
    }

    pub(super) fn now(&self) -> Instant {
        self.now
    }

    /// Plans `task` for the time `at`. A node's task whose time has passed is done at once.
    pub(super) fn plan(&mut self, at: Instant, task: Task) {
        match task {
            Task::Node(host, task) => {
                let stops = self.hosts[host.0].stops;
                self.agenda.add(at.max(self.now), Entry::Node { host, stops, task });
            }
            task => self.agenda.add(at, Entry::Task(task)),
        }
    }

    /// Cancels the tasks of the node on `host`, so that they do not reach its successor.
    pub(super) fn cancel_node_tasks(&mut self, host: HostId) {
        self.hosts[host.0].stops += 1;
    }

    /// Gives `host` a turn at the time `at`, unless its timer is already set to fire sooner.
    pub(super) fn set_timer(&mut self, host: HostId, at: Instant) {
        if at < self.hosts[host.0].timer_at {
            self.hosts[host.0].timer_at = at;
            self.agenda.add(at, Entry::Timer(host));
        }
    }

    /// Gives `host` a turn before the time moves on. Several requests lead to a single turn.
    pub(super) fn request_turn(&mut self, host: HostId) {
        if !mem::replace(&mut self.hosts[host.0].awaits_turn, true) {
            self.turns.push(host);
        }
    }

    pub(super) fn next_turn(&mut self) -> Option<HostId> {
        let host = self.turns.pop()?;
        self.hosts[host.0].awaits_turn = false;
        Some(host)
    }

    /// Moves the time on to the next entry of the agenda, but not past `end`. Returns whether an
    /// entry has become due.
    pub(super) fn advance(&mut self, end: Instant) -> bool {
        let next_at = self.agenda.next_at();
        self.now = self.now.max(next_at.min(end));
        next_at <= end
    }

    /// The next task that is due. Timers that fire on the way become requests for turns.
    pub(super) fn next_task(&mut self) -> Option<Task> {
        loop {
            match self.agenda.pop(self.now)? {
                Entry::Task(task) => return Some(task),
                Entry::Node { host, stops, task } if self.hosts[host.0].stops == stops => {
                    return Some(Task::Node(host, task));
                }
                Entry::Timer(host) if self.hosts[host.0].timer_at == self.now => {
                    self.hosts[host.0].timer_at = Instant::NEVER;
                    self.request_turn(host);
                }
                Entry::Node { .. } | Entry::Timer(_) => {}
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    const HOST: HostId = HostId(0);

    fn at(seconds: u64) -> Instant {
        Instant::at(Duration::from_secs(seconds))
    }

    #[test]
    fn a_stop_cancels_only_the_tasks_planned_before_it() {
        let mut schedule = Schedule::new(1);
        schedule.plan(at(1), Task::Node(HOST, NodeTask::Publish(0)));
        schedule.cancel_node_tasks(HOST);
        schedule.plan(at(1), Task::Node(HOST, NodeTask::Start));
        assert!(schedule.advance(at(9)));
        assert!(matches!(schedule.next_task(), Some(Task::Node(HOST, NodeTask::Start))));
        assert!(schedule.next_task().is_none());
    }

    #[test]
    fn only_the_earliest_setting_of_a_timer_gives_a_turn() {
        let mut schedule = Schedule::new(1);
        [3, 2, 4].into_iter().for_each(|seconds| schedule.set_timer(HOST, at(seconds)));
        let mut turns = Vec::new();
        while schedule.advance(at(9)) {
            assert!(schedule.next_task().is_none());
            turns.extend(schedule.next_turn().map(|_| schedule.now()));
        }
        assert_eq!((turns, schedule.now()), (vec![at(2)], at(9)));
    }
}
