//! Starting and stopping nodes, and their publishers and subscriptions.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use gravicast_proto::{Instant, OriginId, Pattern, Refusal, StreamName};
use rand::Rng as _;

use super::apps::{Publisher, Reader};
use super::node::{Node, Turn};
use super::{Host, HostId, NodeTask, World};
use crate::scenario::{Publish, Subscribe};
use crate::{Reading, Source};

/// The most seeds that one name in `join` stands for.
const SEEDS_MAX: usize = 3;

const PORT: u16 = 7470;

impl World {
    pub(super) fn add_hosts(&mut self) {
        let scenario = self.scenario.clone();
        for (index, group) in scenario.groups().iter().enumerate() {
            let stagger = group.stagger.map_or(scenario.tuning.resolve().round, |time| time.0);
            for member in 0..group.count() {
                let id = HostId(self.hosts.len());
                let address = self.new_address(id);
                self.hosts.push(Host {
                    group: index,
                    member,
                    address,
                    node: None,
                    run: 0,
                    wake_at: Instant::NEVER,
                    has_turn: false,
                    paused_until: Instant::START,
                    side: 0,
                    side_until: Instant::START,
                    hold: None,
                    traffic: Default::default(),
                    drops: Default::default(),
                });
                let part = (member as f64 + self.rng.random::<f64>()) / group.count() as f64;
                self.plan(Instant::at(group.start.0 + stagger.mul_f64(part)), id, NodeTask::Start);
            }
        }
    }

    pub(super) fn new_address(&mut self, host: HostId) -> SocketAddr {
        let number = self.addresses.len() as u32 + 1;
        let ip = match self.scenario.ipv6 {
            true => IpAddr::V6(Ipv6Addr::from(0xfd00 << 112 | u128::from(number))),
            false => IpAddr::V4(Ipv4Addr::from((10 << 24) + number)),
        };
        self.addresses.insert(SocketAddr::new(ip, PORT), host);
        SocketAddr::new(ip, PORT)
    }

    /// The hosts that the nodes of a group join through.
    pub(super) fn seeds(&self, group: usize) -> Vec<HostId> {
        let all = ["all".to_owned()];
        let names =
            self.scenario.groups()[group].join.as_ref().map_or(&all[..], |n| &n.get_ref().0);
        let ranges = names.iter().filter_map(|name| self.scenario.select(name));
        ranges.flat_map(|range| range.take(SEEDS_MAX)).map(HostId).collect()
    }

    /// Tells a node where its seeds are now, as their names would.
    pub(super) fn resolve_seeds(&mut self, id: HostId) {
        let seeds = self.seeds(self.hosts[id.0].group);
        let seeds: Vec<SocketAddr> = seeds.iter().map(|seed| self.hosts[seed.0].address).collect();
        self.with_node(id, |node, local| node.control.set_seeds(local, &seeds));
    }

    /// Calls into the node on a host, if one runs, with its own time. It then gets a turn.
    pub(super) fn with_node<T>(
        &mut self,
        id: HostId,
        call: impl FnOnce(&mut Node, Instant) -> T,
    ) -> Option<T> {
        self.touch(id);
        let node = self.hosts[id.0].node.as_mut()?;
        node.control_due = Instant::START;
        let local = node.clock.read(self.now);
        Some(call(node, local))
    }

    pub(super) fn perform_on(&mut self, id: HostId, task: NodeTask) {
        let scenario = self.scenario.clone();
        let group = &scenario.groups()[self.hosts[id.0].group];
        let now = self.now;
        match task {
            NodeTask::Start => {
                let host = &mut self.hosts[id.0];
                let drops = host.drops.clone();
                let node = Node::start(now, &scenario, group, host.address, drops, &mut self.rng);
                host.node = Some(Box::new(node));
                self.resolve_seeds(id);
                for (index, spec) in group.subscribe.iter().enumerate() {
                    self.plan(Instant::at(spec.get_ref().start.0), id, NodeTask::Subscribe(index));
                }
                for (index, spec) in group.publish.iter().enumerate() {
                    self.plan(Instant::at(spec.get_ref().start.0), id, NodeTask::Publish(index));
                }
            }
            NodeTask::Publish(index) => drop(self.publish(id, group.publish[index].get_ref())),
            NodeTask::Subscribe(index) => {
                drop(self.subscribe(id, group.subscribe[index].get_ref()))
            }
            NodeTask::Unsubscribe(subscription) => {
                let reader = self.with_node(id, |node, local| {
                    node.control.unsubscribe(local, subscription);
                    node.readers.remove(&subscription)
                });
                if let Some(reader) = reader.flatten() {
                    self.ledger.readings[reader.reading].ended_at = Some(now);
                }
            }
            NodeTask::PublisherTurn(publisher) => {
                let Some(node) = &mut self.hosts[id.0].node else { return };
                node.publishers.entry(publisher).and_modify(|state| state.scheduled = false);
                node.due.push(publisher);
                self.touch(id);
            }
        }
    }

    /// Opens publishers on `host` now, whatever `spec.start` says. Returns the places in
    /// [`crate::Ledger::sources`] of those that the node accepted.
    pub fn publish(&mut self, host: HostId, spec: &Publish) -> Vec<usize> {
        if spec.stop.is_some_and(|stop| stop.0 <= self.now()) {
            return Vec::new();
        }
        let names = spec.names(self.hosts[host.0].member);
        names.filter_map(|name| self.open_publisher(host, name.parse().ok()?, spec)).collect()
    }

    fn open_publisher(
        &mut self,
        host: HostId,
        stream: StreamName,
        spec: &Publish,
    ) -> Option<usize> {
        let (options, place) = (spec.options(), self.ledger.sources.len());
        let opened = self.with_node(host, |node, local| {
            let id = node.control.open_publisher(local, stream.clone(), options)?;
            node.publishers.insert(id, Publisher::new(place, spec));
            node.unsettled.insert(id, place);
            Ok(OriginId { node: node.id, serial: id.serial })
        })?;
        let origin = self.accepted(host, stream.as_str(), opened)?;
        Some(self.ledger.add_source(Source {
            host,
            stream,
            origin,
            deadline: options.deadline,
            sizes: spec.size.map_or((64, 64), |sizes| sizes.0),
            published_at: Vec::new(),
            bytes: 0,
            cut_short: false,
        }))
    }

    /// Subscribes on `host` now, whatever `spec.start` says. Returns the places in
    /// [`crate::Ledger::readings`] of the subscriptions that the node accepted.
    pub fn subscribe(&mut self, host: HostId, spec: &Subscribe) -> Vec<usize> {
        if spec.stop.is_some_and(|stop| stop.0 <= self.now()) {
            return Vec::new();
        }
        let names = spec.names(self.hosts[host.0].member);
        names.filter_map(|name| self.open_reader(host, name.parse().ok()?, spec)).collect()
    }

    fn open_reader(&mut self, host: HostId, pattern: Pattern, spec: &Subscribe) -> Option<usize> {
        let (options, place) = (spec.options(), self.ledger.readings.len());
        let opened = self.with_node(host, |node, local| {
            let id = node.control.subscribe(local, pattern.clone(), options)?;
            node.readers.insert(id, Reader::new(place, spec));
            Ok(id)
        })?;
        let id = self.accepted(host, pattern.as_str(), opened)?;
        if let Some(stop) = spec.stop {
            self.plan(Instant::at(stop.0), host, NodeTask::Unsubscribe(id));
        }
        let group = &self.scenario.groups()[self.hosts[host.0].group];
        let subgroup = match group.subscribe.len() {
            1 => group.name().into(),
            _ => format!(
                "{} {} {}%",
                group.name(),
                spec.stream,
                (options.share.fraction() * 1e6).round() / 1e4
            ),
        };
        self.ledger.readings.push(Reading::new(host, subgroup, pattern, options, self.now));
        Some(place)
    }

    fn accepted<T>(&mut self, host: HostId, stream: &str, result: Result<T, Refusal>) -> Option<T> {
        let note = |refusal| format!("{} on {stream}: {refusal}", self.name(host));
        result.map_err(note).map_err(|note| self.ledger.refusals.push(note)).ok()
    }

    /// Stops the node on a host, and cancels what was planned for it.
    pub(super) fn stop(&mut self, id: HostId, goodbye: bool) {
        let host = &mut self.hosts[id.0];
        host.run += 1;
        host.paused_until = Instant::START;
        let Some(mut node) = host.node.take() else { return };
        if goodbye {
            let local = node.clock.read(self.now);
            node.control.leave(local);
            let mut turn =
                Turn { now: self.now, ledger: &mut self.ledger, scratch: &mut self.scratch };
            node.run_control(local, &mut turn);
            self.send_all(id);
        }
        for reader in node.readers.values() {
            self.ledger.readings[reader.reading].ended_at = Some(self.now);
        }
        for &source in node.unsettled.values() {
            self.ledger.sources[source].cut_short = true;
        }
    }
}
