//! The machines of a scenario: starting and stopping their nodes, giving the nodes their turns, and
//! opening their publishers and subscriptions.

use std::sync::Arc;
use std::time::Duration;

use gravicast_proto::{Drops, Instant, Pattern, Rng, StreamCounters, StreamName};
use rand::Rng as _;

use super::apps::Turn;
use super::node::Node;
use super::outputs::Outputs;
use super::ports::Ports;
use super::schedule::{NodeTask, Schedule, Task};
use crate::host_id::HostId;
use crate::ledger::{Ledger, Reading, Source};
use crate::network::Flight;
use crate::scenario::{NodeGroup, Publish, Restart, Scenario, Subscribe};

/// The least time between a node's turn and its next timer, as a real wake-up takes time too.
const WAKE_MIN: Duration = Duration::from_micros(10);

/// The most seeds that one name in `join` stands for.
const SEEDS_MAX: usize = 3;

/// The parts of the world that a host acts on.
pub(super) struct Surroundings<'a> {
    pub(super) schedule: &'a mut Schedule,
    pub(super) ports: &'a mut Ports,
    pub(super) ledger: &'a mut Ledger,
}

struct Host {
    /// The index of the host's group among the scenario's groups of nodes.
    group: usize,
    /// The host's number within its group.
    member: usize,
    node: Option<Box<Node>>,
    paused_until: Instant,
    /// Shared by all the nodes that the host runs, so that a restart loses no count.
    drops: Arc<Drops>,
}

pub(super) struct Hosts {
    scenario: Arc<Scenario>,
    hosts: Vec<Host>,
    outputs: Outputs,
}

impl Hosts {
    /// Makes the scenario's hosts, and plans the first start of each host's node.
    pub(super) fn new(scenario: Arc<Scenario>, schedule: &mut Schedule, rng: &mut Rng) -> Self {
        let mut hosts = Vec::new();
        for (index, group) in scenario.groups().iter().enumerate() {
            let stagger = group.stagger.map_or(scenario.tuning.resolve().round, |time| time.0);
            for member in 0..group.count() {
                let part = (member as f64 + rng.random::<f64>()) / group.count() as f64;
                let start_at = Instant::at(group.start.0 + stagger.mul_f64(part));
                schedule.plan(start_at, Task::Node(HostId(hosts.len()), NodeTask::Start));
                let (paused_until, drops) = (Instant::START, Arc::default());
                hosts.push(Host { group: index, member, node: None, paused_until, drops });
            }
        }
        Self { scenario, hosts, outputs: Outputs::default() }
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = HostId> + use<> {
        (0..self.hosts.len()).map(HostId)
    }

    pub(super) fn node(&self, id: HostId) -> Option<&Node> {
        self.hosts[id.0].node.as_deref()
    }

    pub(super) fn drops(&self, id: HostId) -> &Drops {
        &self.hosts[id.0].drops
    }

    pub(super) fn counters(&self) -> &[Arc<StreamCounters>] {
        self.outputs.counters()
    }

    /// The node on a host, if one runs. The host gets a turn, in which the node acts on the change.
    pub(super) fn change_node(&mut self, id: HostId, schedule: &mut Schedule) -> Option<&mut Node> {
        schedule.request_turn(id);
        self.hosts[id.0].node.as_deref_mut()
    }

    /// Gives a host's node no CPU up to the time `until`.
    pub(super) fn pause(&mut self, id: HostId, until: Instant) {
        let host = &mut self.hosts[id.0];
        host.paused_until = host.paused_until.max(until);
    }

    pub(super) fn stall_subscribers(&mut self, id: HostId, until: Instant) {
        if let Some(node) = &mut self.hosts[id.0].node {
            node.stall_subscribers(until);
        }
    }

    /// Stops the node on a host, and cancels what was planned for that node.
    pub(super) fn stop(&mut self, id: HostId, goodbye: bool, around: &mut Surroundings<'_>) {
        around.schedule.cancel_node_tasks(id);
        let host = &mut self.hosts[id.0];
        host.paused_until = Instant::START;
        let Some(node) = host.node.take() else { return };
        let now = around.schedule.now();
        node.stop(goodbye, &mut Turn { now, ledger: around.ledger, outputs: &mut self.outputs });
        self.send_packets(id, around);
    }

    pub(super) fn restart(&mut self, id: HostId, restart: Restart, around: &mut Surroundings<'_>) {
        self.stop(id, restart.goodbye, around);
        let start_at = around.schedule.now() + restart.after.0;
        around.schedule.plan(start_at, Task::Node(id, NodeTask::Start));
        if !restart.new_address {
            return;
        }
        around.ports.change_address(id);
        let scenario = self.scenario.clone();
        for group in scenario.groups().iter().filter(|group| seeds(&scenario, group).contains(&id))
        {
            for host in scenario.hosts(group.name()) {
                self.resolve_seeds(host, around);
            }
        }
    }

    /// Hands a packet that has reached a host's port to the host's node.
    pub(super) fn receive(&mut self, flight: Flight, around: &mut Surroundings<'_>) {
        self.hosts[flight.to.0].receive(flight, around);
    }

    /// Runs a host's node, unless the host is paused, and acts on what the node puts out.
    pub(super) fn give_turn(&mut self, id: HostId, around: &mut Surroundings<'_>) {
        let (host, now) = (&mut self.hosts[id.0], around.schedule.now());
        let Some(node) = &mut host.node else { return };
        let next_turn_at = if now < host.paused_until {
            host.paused_until
        } else {
            let mut turn = Turn { now, ledger: around.ledger, outputs: &mut self.outputs };
            node.run(&mut turn).max(now + WAKE_MIN)
        };
        around.schedule.set_timer(id, next_turn_at);
        while let Some((at, publisher)) = self.outputs.next_publisher_wake() {
            around.schedule.plan(at, Task::Node(id, NodeTask::WakePublisher(publisher)));
        }
        self.send_packets(id, around);
    }

    pub(super) fn perform(
        &mut self,
        id: HostId,
        task: NodeTask,
        around: &mut Surroundings<'_>,
        rng: &mut Rng,
    ) {
        let scenario = self.scenario.clone();
        let (host, now) = (&mut self.hosts[id.0], around.schedule.now());
        let group = &scenario.groups()[host.group];
        match task {
            NodeTask::Start => {
                let (address, drops) = (around.ports.address(id), host.drops.clone());
                host.node = Some(Box::new(Node::start(now, &scenario, group, address, drops, rng)));
                self.resolve_seeds(id, around);
                plan_apps(id, group, around.schedule);
            }
            NodeTask::Publish(index) => {
                self.publish(id, group.publish[index].get_ref(), around);
            }
            NodeTask::Subscribe(index) => {
                self.subscribe(id, group.subscribe[index].get_ref(), around);
            }
            NodeTask::Unsubscribe(subscription) => {
                if let Some(node) = self.change_node(id, around.schedule) {
                    node.unsubscribe(now, subscription, around.ledger);
                }
            }
            NodeTask::WakePublisher(publisher) => {
                if let Some(node) = &mut host.node {
                    node.wake_publisher(publisher);
                    around.schedule.request_turn(id);
                }
            }
        }
    }

    /// Opens a publisher on each stream of `spec`. Returns the indices in the ledger's `sources` of
    /// the publishers that the node accepted.
    pub(super) fn publish(
        &mut self,
        id: HostId,
        spec: &Publish,
        around: &mut Surroundings<'_>,
    ) -> Vec<usize> {
        let now = around.schedule.now();
        if spec.stop.is_some_and(|stop| stop.0 <= now.uptime()) {
            return Vec::new();
        }
        let names = spec.names(self.hosts[id.0].member);
        let open = |stream: StreamName| {
            let node = self.change_node(id, around.schedule)?;
            let opened =
                node.open_publisher(now, stream.clone(), spec, around.ledger.sources.len());
            let origin = around.ledger.unless_refused(id, stream.as_str(), opened)?;
            Some(around.ledger.add_source(Source::new(id, stream, origin, spec)))
        };
        names.filter_map(|name| name.parse().ok()).filter_map(open).collect()
    }

    /// Subscribes to each pattern of `spec`. Returns the indices in the ledger's `readings` of the
    /// subscriptions that the node accepted.
    pub(super) fn subscribe(
        &mut self,
        id: HostId,
        spec: &Subscribe,
        around: &mut Surroundings<'_>,
    ) -> Vec<usize> {
        let now = around.schedule.now();
        if spec.stop.is_some_and(|stop| stop.0 <= now.uptime()) {
            return Vec::new();
        }
        let names = spec.names(self.hosts[id.0].member);
        let subgroup = subgroup_name(&self.scenario.groups()[self.hosts[id.0].group], spec);
        let open = |pattern: Pattern| {
            let (node, index) =
                (self.change_node(id, around.schedule)?, around.ledger.readings.len());
            let opened = node.subscribe(now, pattern.clone(), spec, index);
            let subscription = around.ledger.unless_refused(id, pattern.as_str(), opened)?;
            if let Some(stop) = spec.stop {
                let task = Task::Node(id, NodeTask::Unsubscribe(subscription));
                around.schedule.plan(Instant::at(stop.0), task);
            }
            let reading = Reading::new(id, subgroup.clone(), pattern, spec.options(), now);
            around.ledger.readings.push(reading);
            Some(index)
        };
        names.filter_map(|name| name.parse().ok()).filter_map(open).collect()
    }

    /// Tells a node the present addresses of its seeds, as DNS would.
    fn resolve_seeds(&mut self, id: HostId, around: &mut Surroundings<'_>) {
        let seeds = seeds(&self.scenario, &self.scenario.groups()[self.hosts[id.0].group]);
        let addresses: Vec<_> = seeds.iter().map(|&seed| around.ports.address(seed)).collect();
        if let Some(node) = self.change_node(id, around.schedule) {
            node.set_seeds(around.schedule.now(), &addresses);
        }
    }

    /// Sends the packets that the node on `from` has just put out.
    fn send_packets(&mut self, from: HostId, around: &mut Surroundings<'_>) {
        for (destination, payload) in self.outputs.take_packets() {
            if let Some(flight) = around.ports.send(from, destination, payload, around.schedule) {
                self.hosts[flight.to.0].receive(flight, around);
            }
        }
    }
}

impl Host {
    fn receive(&mut self, flight: Flight, around: &mut Surroundings<'_>) {
        let Some(node) = &mut self.node else { return };
        if node.enqueue(flight.source, flight.payload) {
            around.schedule.request_turn(flight.to);
        } else {
            around.ports.network_mut().count_full_receive_ring();
        }
    }
}

/// Plans the subscriptions and the publishers of a node that has just started.
fn plan_apps(id: HostId, group: &NodeGroup, schedule: &mut Schedule) {
    for (index, spec) in group.subscribe.iter().enumerate() {
        let start_at = Instant::at(spec.get_ref().start.0);
        schedule.plan(start_at, Task::Node(id, NodeTask::Subscribe(index)));
    }
    for (index, spec) in group.publish.iter().enumerate() {
        let start_at = Instant::at(spec.get_ref().start.0);
        schedule.plan(start_at, Task::Node(id, NodeTask::Publish(index)));
    }
}

/// The hosts that the nodes of `group` join through.
fn seeds(scenario: &Scenario, group: &NodeGroup) -> Vec<HostId> {
    let all = ["all".to_owned()];
    let names = group.join.as_ref().map_or(&all[..], |names| &names.get_ref().0);
    let ranges = names.iter().filter_map(|name| scenario.select(name));
    ranges.flat_map(|range| range.take(SEEDS_MAX)).map(HostId).collect()
}

/// The name under which the report counts the subscriptions that `group` makes with `spec`.
fn subgroup_name(group: &NodeGroup, spec: &Subscribe) -> String {
    if group.subscribe.len() == 1 {
        return group.name().into();
    }
    let percent = (spec.options().share.fraction() * 1e6).round() / 1e4;
    format!("{} {} {percent}%", group.name(), spec.stream)
}
