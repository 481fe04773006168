//! Carries out a scenario's events: chooses the hosts, and applies the action to them.

use gravicast_proto::{Instant, Rng, Share};
use rand::Rng as _;
use rand::seq::SliceRandom;
use toml::Spanned;

use super::hosts::{Hosts, Surroundings};
use crate::host_id::HostId;
use crate::scenario::{Action, Block, Event, Names, Pick, Scenario};

pub(super) fn carry_out(
    event: &Event,
    scenario: &Scenario,
    hosts: &mut Hosts,
    around: &mut Surroundings<'_>,
    rng: &mut Rng,
) {
    let targets = choose_hosts(event, scenario, rng);
    apply(&event.action, &targets, scenario, hosts, around, rng);
    if let (Action::Link(settings), Some(names)) = (&event.action, &event.trunks) {
        for (index, trunk) in scenario.trunks.iter().enumerate() {
            if names.get_ref().0.iter().any(|name| name == "all" || *name == trunk.name()) {
                around.ports.network_mut().change_trunk(index, settings);
            }
        }
    }
}

pub(super) fn apply(
    action: &Action,
    targets: &[HostId],
    scenario: &Scenario,
    hosts: &mut Hosts,
    around: &mut Surroundings<'_>,
    rng: &mut Rng,
) {
    match action {
        Action::Network(settings) => around.ports.network_mut().change_shared_link(settings),
        Action::Block(block) => apply_block(block, targets, scenario, around),
        _ => {}
    }
    // Only a partition uses `side`. To skip the draw for other actions would shift all later random
    // numbers, and so change the run that a seed stands for.
    let (now, side) = (around.schedule.now(), rng.random::<u64>());
    for &id in targets {
        match *action {
            Action::Crash => hosts.stop(id, false, around),
            Action::Leave => hosts.stop(id, true, around),
            Action::Restart(restart) => hosts.restart(id, restart, around),
            Action::Pause(period) => hosts.pause(id, now + period.0),
            Action::Stall(period) => hosts.stall_subscribers(id, now + period.0),
            Action::Partition(period) => around.ports.partition(id, side, now + period.0),
            Action::Hold(hold) => around.ports.hold(id, hold, now),
            Action::Share(share) => {
                if let Some(node) = hosts.change_node(id, around.schedule) {
                    node.set_share(now, Share::from_fraction(share.0), around.ledger);
                }
            }
            Action::Memory(bytes) => {
                if let Some(node) = hosts.change_node(id, around.schedule) {
                    node.set_memory_bytes(now, bytes.0);
                }
            }
            Action::DriftPpm(ppm) => {
                if let Some(node) = hosts.change_node(id, around.schedule) {
                    node.set_drift(now, ppm.0);
                }
            }
            Action::Link(settings) => around.ports.network_mut().change_host_link(id, &settings),
            Action::Network(_) | Action::Block(_) => {}
        }
    }
}

fn apply_block(
    block: &Block,
    targets: &[HostId],
    scenario: &Scenario,
    around: &mut Surroundings<'_>,
) {
    let until = block.period.map_or(Instant::NEVER, |period| around.schedule.now() + period.0);
    let others = block.to.as_ref().map_or_else(|| targets.to_vec(), |to| named_hosts(to, scenario));
    around.ports.block(targets, &others, until);
    if !block.one_way {
        around.ports.block(&others, targets, until);
    }
}

fn named_hosts(names: &Spanned<Names>, scenario: &Scenario) -> Vec<HostId> {
    names.get_ref().0.iter().flat_map(|name| scenario.hosts(name)).collect()
}

fn choose_hosts(event: &Event, scenario: &Scenario, rng: &mut Rng) -> Vec<HostId> {
    let mut hosts =
        event.nodes.as_ref().map_or_else(Vec::new, |names| named_hosts(names, scenario));
    if let Some(pick) = event.pick {
        hosts.shuffle(rng);
        hosts.truncate(match pick {
            Pick::Count(count) => count,
            // The margin keeps a rounding error from turning an exact count into the next one up.
            Pick::Part(part) => (hosts.len() as f64 * part - 1e-9).ceil() as usize,
        });
    }
    hosts
}
