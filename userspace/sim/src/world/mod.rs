//! A scenario in motion.
//!
//! The world performs the tasks that are due, gives a turn to each node that those tasks concerned,
//! and then moves the time on. Nodes take no time to compute, so the figures show the protocol and
//! the network alone.
//!
//! | Part | What it owns |
//! |---|---|
//! | `schedule` | The time, the planned tasks, and whose turn it is |
//! | `ports` | The hosts' addresses and traffic, partitions and `blocks`, and the network |
//! | `hosts` | The machines, each with a `node` while one runs |
//! | `node` | One node's control plane, shard and `clock` |
//! | `apps` | One node's applications: each `publisher` and `subscriber` |

mod agenda;
mod apps;
mod blocks;
mod clock;
mod events;
mod hosts;
mod node;
mod outputs;
mod ports;
mod publisher;
mod sampling;
mod schedule;
mod subscriber;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use gravicast_proto::{Control, Drops, Instant, NodeId, Rng, Shard, StreamCounters};
use rand::SeedableRng;

use crate::host_id::HostId;
use crate::ledger::Ledger;
use crate::network::{Network, Traffic};
use crate::report::{Report, Run, series_step};
use crate::scenario::{Action, Event, Publish, Scenario, ScenarioError, Subscribe, parse_event};
use hosts::{Hosts, Surroundings};
use node::Node;
use ports::Ports;
use sampling::Sampler;
use schedule::{Schedule, Task};

/// The nodes of a scenario, their network, and the time.
pub struct World {
    scenario: Arc<Scenario>,
    schedule: Schedule,
    ports: Ports,
    hosts: Hosts,
    ledger: Ledger,
    sampler: Sampler,
    rng: Rng,
}

impl World {
    /// The world at time zero.
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let scenario = Arc::new(scenario.clone());
        let mut rng = Rng::seed_from_u64(seed);
        let names: Vec<String> = (scenario.groups().iter())
            .flat_map(|group| (0..group.count()).map(|member| format!("{}/{member}", group.name())))
            .collect();
        let network = Network::new(&scenario, Rng::from_rng(&mut rng));
        let ports = Ports::new(network, names.len(), scenario.ipv6);

        // Tasks for the same time are performed in the order in which they are planned here.
        let mut schedule = Schedule::new(names.len());
        for (index, event) in scenario.events.iter().enumerate() {
            schedule.plan(Instant::at(event.get_ref().at.0), Task::Event { index, times: 0 });
        }
        let hosts = Hosts::new(scenario.clone(), &mut schedule, &mut rng);
        schedule.plan(Instant::START, Task::Sample);

        let ledger = Ledger::new(names, Instant::at(scenario.measure.from.0));
        Self { scenario, schedule, ports, hosts, ledger, sampler: Sampler::default(), rng }
    }

    /// Runs to the time `end`, which may be past the end of the scenario.
    pub fn run_until(&mut self, end: Duration) {
        self.run_while(end, |_| true);
    }

    /// Runs for `period` more.
    pub fn run_for(&mut self, period: Duration) {
        self.run_until(self.now() + period);
    }

    /// Runs while `go_on` holds, but not past `end`. Returns whether `go_on` stopped the run.
    pub fn run_while(&mut self, end: Duration, mut go_on: impl FnMut(&Self) -> bool) -> bool {
        loop {
            let (hosts, mut around, _) = self.parts();
            while let Some(host) = around.schedule.next_turn() {
                hosts.give_turn(host, &mut around);
            }
            if !go_on(self) {
                return true;
            }
            if !self.schedule.advance(Instant::at(end)) {
                return false;
            }
            while let Some(task) = self.schedule.next_task() {
                self.perform(task);
            }
        }
    }

    /// Runs to the scenario's end, checks what the scenario expects, and reports.
    pub fn finish(&mut self) -> Report {
        self.run_until(self.scenario.duration.0);
        Report::new(Run {
            scenario: &self.scenario,
            end: self.schedule.now(),
            ledger: &mut self.ledger,
            samples: self.sampler.samples(),
            network: self.ports.network(),
            traffic: self.hosts.ids().map(|host| self.ports.traffic(host)).collect(),
            drops: self.hosts.ids().map(|host| self.hosts.drops(host)).collect(),
        })
    }

    /// Makes an event happen now. The event is written as in a file, with commas between the keys:
    /// `nodes = "subscribers", pick = 2, do = "crash"`.
    pub fn act(&mut self, event: &str) -> Result<(), ScenarioError> {
        self.carry_out(&parse_event(&self.scenario, event)?);
        Ok(())
    }

    /// Does `action` to the hosts in `targets` now.
    pub fn apply(&mut self, targets: &[HostId], action: Action) {
        let scenario = self.scenario.clone();
        let (hosts, mut around, rng) = self.parts();
        events::apply(&action, targets, &scenario, hosts, &mut around, rng);
    }

    /// Opens publishers on `host` now, whatever `spec.start` says. Returns the indices in
    /// [`Ledger::sources`] of the publishers that the node accepted.
    pub fn publish(&mut self, host: HostId, spec: &Publish) -> Vec<usize> {
        let (hosts, mut around, _) = self.parts();
        hosts.publish(host, spec, &mut around)
    }

    /// Subscribes on `host` now, whatever `spec.start` says. Returns the indices in
    /// [`Ledger::readings`] of the subscriptions that the node accepted.
    pub fn subscribe(&mut self, host: HostId, spec: &Subscribe) -> Vec<usize> {
        let (hosts, mut around, _) = self.parts();
        hosts.subscribe(host, spec, &mut around)
    }

    /// The scenario that is being run.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// The time since the start.
    pub fn now(&self) -> Duration {
        self.schedule.now().uptime()
    }

    /// What has been published and delivered so far.
    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// The hosts that `name` stands for: a group, one host as `GROUP/2`, or `all`.
    ///
    /// # Panics
    ///
    /// If the scenario has no such nodes.
    pub fn hosts(&self, name: &str) -> Vec<HostId> {
        self.scenario.hosts(name).collect()
    }

    /// A host's name, as `GROUP/2`.
    pub fn name(&self, host: HostId) -> String {
        self.ledger.host_name(host).to_owned()
    }

    /// A host's present address.
    pub fn address(&self, host: HostId) -> SocketAddr {
        self.ports.address(host)
    }

    /// The id of a host's node, if a node runs there.
    pub fn node_id(&self, host: HostId) -> Option<NodeId> {
        self.hosts.node(host).map(Node::id)
    }

    /// The control plane of a host's node, if a node runs there.
    pub fn control(&self, host: HostId) -> Option<&Control> {
        self.hosts.node(host).map(Node::control)
    }

    /// The data plane of a host's node, if a node runs there.
    pub fn shard(&self, host: HostId) -> Option<&Shard> {
        self.hosts.node(host).map(Node::shard)
    }

    /// The memory that a host's node says it holds, if a node runs there.
    pub fn memory_bytes(&self, host: HostId) -> Option<usize> {
        self.hosts.node(host).map(Node::memory_bytes)
    }

    /// What a host's node has dropped, with the drops from before its restarts.
    pub fn drops(&self, host: HostId) -> &Drops {
        self.hosts.drops(host)
    }

    /// What has crossed a host's port.
    pub fn traffic(&self, host: HostId) -> Traffic {
        self.ports.traffic(host)
    }

    /// The counters of every stream on every node, including streams and nodes that are gone.
    pub fn counters(&self) -> &[Arc<StreamCounters>] {
        self.hosts.counters()
    }

    fn perform(&mut self, task: Task) {
        let now = self.schedule.now();
        let (hosts, mut around, rng) = self.parts();
        match task {
            Task::Packet(flight) => {
                if let Some(arrived) = around.ports.carry(flight, around.schedule) {
                    hosts.receive(arrived, &mut around);
                }
            }
            Task::Node(host, task) => hosts.perform(host, task, &mut around, rng),
            Task::Event { index, times } => {
                let scenario = self.scenario.clone();
                let (event, times) = (scenario.events[index].get_ref(), times + 1);
                self.carry_out(event);
                if let Some(every) = event.every
                    && event.times.is_none_or(|all| times < all.0)
                {
                    self.schedule.plan(now + every.0, Task::Event { index, times });
                }
            }
            Task::Sample => {
                self.sampler.take(&self.hosts, &self.ports, &self.ledger);
                self.schedule.plan(now + series_step(&self.scenario), Task::Sample);
            }
        }
    }

    fn carry_out(&mut self, event: &Event) {
        let scenario = self.scenario.clone();
        let (hosts, mut around, rng) = self.parts();
        events::carry_out(event, &scenario, hosts, &mut around, rng);
    }

    /// Borrows the hosts apart from all that they act on.
    fn parts(&mut self) -> (&mut Hosts, Surroundings<'_>, &mut Rng) {
        let Self { hosts, schedule, ports, ledger, rng, .. } = self;
        (hosts, Surroundings { schedule, ports, ledger }, rng)
    }
}
