//! Carrying out a scenario's events.

use gravicast_proto::Share;
use rand::Rng as _;
use rand::seq::SliceRandom;

use super::{HostId, NodeTask, Task, World};
use crate::ScenarioError;
use crate::scenario::{Action, Event, Pick, Restart};

impl World {
    /// Makes an event happen now. It is written as in a file, with commas between the keys:
    /// `nodes = "readers", pick = 2, do = "crash"`.
    pub fn act(&mut self, event: &str) -> Result<(), ScenarioError> {
        let event = self.scenario.event(event)?;
        self.apply_event(&event);
        Ok(())
    }

    /// Does `action` to `hosts` now.
    pub fn apply(&mut self, hosts: &[HostId], action: Action) {
        if let Action::Network(settings) = action {
            self.network.shared.change(&settings);
        }
        let (now, side) = (self.now, self.rng.random::<u64>() | 1);
        for &id in hosts {
            let host = &mut self.hosts[id.0];
            match action {
                Action::Crash => self.stop(id, false),
                Action::Leave => self.stop(id, true),
                Action::Restart(restart) => self.restart(id, restart),
                Action::Pause(period) => host.paused_until = host.paused_until.max(now + period.0),
                Action::Stall(period) => {
                    let readers = host.node.iter_mut().flat_map(|node| node.readers.values_mut());
                    readers.for_each(|reader| reader.read_until = now + period.0);
                }
                Action::Partition(period) => (host.side, host.side_until) = (side, now + period.0),
                Action::Hold(hold) => host.hold = Some((hold, now)),
                Action::Share(share) => self.set_share(id, Share::from_fraction(share.0)),
                Action::Memory(bytes) => {
                    self.with_node(id, |node, _| node.shard.set_memory_bytes(bytes.0));
                }
                Action::DriftPpm(ppm) => {
                    self.with_node(id, |node, _| node.clock.set_drift(now, ppm.0));
                }
                Action::Link(settings) => self.network.ports[id.0].change(&settings),
                Action::Network(_) => {}
            }
        }
    }

    /// Carries out the scenario's event `index`, which has happened `times` before.
    pub(super) fn happen(&mut self, index: usize, times: i64) {
        let scenario = self.scenario.clone();
        let event = scenario.events[index].get_ref();
        self.apply_event(event);
        if let Some(every) = event.every
            && event.times.is_none_or(|all| times + 1 < all.0)
        {
            self.agenda.add(self.now + every.0, Task::Event(index, times + 1));
        }
    }

    fn apply_event(&mut self, event: &Event) {
        let names = event.nodes.iter().flat_map(|names| &names.get_ref().0);
        let mut hosts: Vec<HostId> = names.flat_map(|name| self.hosts(name)).collect();
        if let Some(pick) = event.pick {
            hosts.shuffle(&mut self.rng);
            hosts.truncate(match pick {
                Pick::Count(count) => count,
                Pick::Part(part) => (hosts.len() as f64 * part - 1e-9).ceil() as usize,
            });
        }
        self.apply(&hosts, event.action);
        if let (Action::Link(settings), Some(names)) = (event.action, &event.trunks) {
            for (trunk, link) in self.scenario.trunks.iter().zip(&mut self.network.trunks) {
                if names.get_ref().0.iter().any(|name| name == "all" || *name == trunk.name()) {
                    link.change(&settings);
                }
            }
        }
    }

    fn restart(&mut self, id: HostId, restart: Restart) {
        self.stop(id, restart.goodbye);
        self.plan(self.now + restart.after.0, id, NodeTask::Start);
        if !restart.new_address {
            return;
        }
        self.hosts[id.0].address = self.new_address(id);
        for (index, group) in self.scenario.clone().groups().iter().enumerate() {
            if self.seeds(index).contains(&id) {
                self.hosts(group.name()).into_iter().for_each(|host| self.resolve_seeds(host));
            }
        }
    }

    fn set_share(&mut self, id: HostId, share: Share) {
        let changed = self.with_node(id, |node, local| {
            let readers = node.readers.iter();
            let changed =
                readers.filter(|&(&id, _)| node.control.set_share(local, id, share).is_ok());
            changed.map(|(_, reader)| reader.reading).collect::<Vec<_>>()
        });
        for reading in changed.into_iter().flatten() {
            self.ledger.readings[reading].share_changes.push((self.now, share));
        }
    }
}
