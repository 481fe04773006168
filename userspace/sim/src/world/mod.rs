//! A scenario in motion.
//!
//! The world takes what is due from its agenda, and then gives a turn to each node that this
//! touched. Nodes take no time to compute, so the figures show the protocol and the network alone.

mod actions;
mod agenda;
mod apps;
mod clock;
mod hosts;
mod inspect;
mod node;
mod wire;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use gravicast_proto::{Drops, Instant, PublisherId, Rng, SubscriptionId};
use rand::SeedableRng;
use rustc_hash::FxHashMap;

use crate::network::{Flight, Network};
use crate::scenario::{Hold, Scenario};
use crate::{Ledger, Report, Traffic};
use agenda::Agenda;
pub(crate) use inspect::Sample;
use node::{Node, Scratch, Turn};

/// The least time between a node's turn and its next timer, as a real wake-up takes time too.
const WAKE_MIN: Duration = Duration::from_micros(10);

/// A machine, by its place among all the scenario's nodes. It outlasts its node's restarts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostId(pub usize);

struct Host {
    group: usize,
    /// Its number in the group.
    member: usize,
    address: SocketAddr,
    node: Option<Box<Node>>,
    /// Counts the node's starts and stops, so that what was planned for one run spares the next.
    run: u32,
    wake_at: Instant,
    has_turn: bool,
    paused_until: Instant,
    /// Only hosts on the same side reach each other. It is zero once `side_until` has come.
    side: u64,
    side_until: Instant,
    /// How its packets are held, and since when.
    hold: Option<(Hold, Instant)>,
    traffic: Traffic,
    drops: Arc<Drops>,
}

enum Task {
    Packet(Flight),
    Wake(HostId),
    /// For one run of a host's node.
    Node(HostId, u32, NodeTask),
    /// One of the scenario's events, and how often it has happened.
    Event(usize, i64),
    Sample,
}

enum NodeTask {
    Start,
    /// By its place in the node's group.
    Publish(usize),
    Subscribe(usize),
    Unsubscribe(SubscriptionId),
    PublisherTurn(PublisherId),
}

/// The nodes of a scenario, their network, and the time.
pub struct World {
    scenario: Arc<Scenario>,
    now: Instant,
    agenda: Agenda<Task>,
    hosts: Vec<Host>,
    /// Every address that a host has had.
    addresses: FxHashMap<SocketAddr, HostId>,
    /// The hosts that get a turn before time moves on.
    turns: Vec<HostId>,
    pub(crate) network: Network,
    pub(crate) ledger: Ledger,
    pub(crate) samples: Vec<Sample>,
    scratch: Scratch,
    rng: Rng,
}

impl World {
    /// The world at time zero.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let names = (scenario.groups().iter()).flat_map(|group| {
            (0..group.count()).map(|member| format!("{}/{member}", group.name()))
        });
        let mut world = Self {
            scenario: Arc::new(scenario.clone()),
            now: Instant::START,
            agenda: Agenda::default(),
            hosts: Vec::new(),
            addresses: FxHashMap::default(),
            turns: Vec::new(),
            network: Network::new(scenario, Rng::from_rng(&mut rng)),
            ledger: Ledger::new(names.collect(), Instant::at(scenario.measure.from.0)),
            samples: Vec::new(),
            scratch: Scratch::default(),
            rng,
        };
        for (index, event) in scenario.events.iter().enumerate() {
            world.agenda.add(Instant::at(event.get_ref().at.0), Task::Event(index, 0));
        }
        world.add_hosts();
        world.agenda.add(Instant::START, Task::Sample);
        world
    }

    /// Runs to the time `end`, which may be past the scenario's own.
    pub fn run_until(&mut self, end: Duration) {
        self.run_while(end, |_| true);
    }

    /// Runs for `period` more.
    pub fn run_for(&mut self, period: Duration) {
        self.run_until(self.now() + period);
    }

    /// Runs while `go_on` holds, but not past `end`. Returns whether `go_on` stopped it.
    pub fn run_while(&mut self, end: Duration, mut go_on: impl FnMut(&Self) -> bool) -> bool {
        let end = Instant::at(end);
        loop {
            while let Some(host) = self.turns.pop() {
                self.give_turn(host);
            }
            if !go_on(self) {
                return true;
            }
            if self.agenda.next_at() > end {
                self.now = self.now.max(end);
                return false;
            }
            self.now = self.now.max(self.agenda.next_at());
            while let Some((_, task)) = self.agenda.pop(self.now) {
                self.perform(task);
            }
        }
    }

    /// Runs to the scenario's end, checks what it expects, and reports.
    pub fn finish(&mut self) -> Report {
        self.run_until(self.scenario.duration.0);
        Report::new(self)
    }

    fn perform(&mut self, task: Task) {
        match task {
            Task::Packet(flight) => self.carry(flight),
            Task::Wake(host) if self.hosts[host.0].wake_at == self.now => {
                self.hosts[host.0].wake_at = Instant::NEVER;
                self.touch(host);
            }
            Task::Node(host, run, task) if self.hosts[host.0].run == run => {
                self.perform_on(host, task)
            }
            Task::Wake(_) | Task::Node(..) => {}
            Task::Event(index, times) => self.happen(index, times),
            Task::Sample => {
                self.sample();
                self.agenda.add(self.now + crate::report::step(&self.scenario), Task::Sample);
            }
        }
    }

    fn plan(&mut self, at: Instant, host: HostId, task: NodeTask) {
        self.agenda.add(at.max(self.now), Task::Node(host, self.hosts[host.0].run, task));
    }

    /// Has `host` take a turn before time moves on.
    fn touch(&mut self, host: HostId) {
        if !std::mem::replace(&mut self.hosts[host.0].has_turn, true) {
            self.turns.push(host);
        }
    }

    fn give_turn(&mut self, id: HostId) {
        let host = &mut self.hosts[id.0];
        host.has_turn = false;
        let Some(node) = &mut host.node else { return };
        let wake_at = if self.now < host.paused_until {
            host.paused_until
        } else {
            let mut turn =
                Turn { now: self.now, ledger: &mut self.ledger, scratch: &mut self.scratch };
            node.run(&mut turn).max(self.now + WAKE_MIN)
        };
        if wake_at < host.wake_at {
            host.wake_at = wake_at;
            self.agenda.add(wake_at, Task::Wake(id));
        }
        while let Some((at, publisher)) = self.scratch.publisher_turns.pop() {
            self.plan(at, id, NodeTask::PublisherTurn(publisher));
        }
        self.send_all(id);
    }
}
