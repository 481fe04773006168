//! Clients of one release on nodes of another: the local protocol and the shared memory.

use super::{assert_understood, old_and_new};
use crate::release::releases::Build;
use crate::release::samples::json;
use crate::support::{Cluster, Numbered, assert_same, random_lines};

/// Four publishers and four subscribers, one for each pairing of a client's and a node's build.
#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn every_pairing_of_client_and_node_hears_every_other() {
    let (cluster, builds) = (Cluster::on_loopback(), old_and_new());
    let old = cluster.node_of(&builds[0].binary, "--workers 2");
    let new = cluster.node_of(&builds[1].binary, &format!("--workers 2 --join {}", old.address()));
    let mut nodes = [old, new];
    Cluster::await_whole(&nodes);
    let pairings = [(0, 0), (0, 1), (1, 0), (1, 1)];
    let subscribers = pairings.map(|(client, node)| {
        nodes[node].use_clients_of(&builds[client].binary);
        nodes[node].subscribe("from.*")
    });

    // The small messages go round a ring several times, and the largest do not fit in a ring.
    let sizes = [0, 1, 127, 128, 1_390, 1_391, 1_500, 65_536, 200_000, 1 << 20];
    let input = [Numbered::lines(0..20_000), random_lines(sizes)].concat();
    let file = cluster.file("input", &input);
    for (turn, (client, node)) in pairings.into_iter().enumerate() {
        println!(
            "a client of {} publishes on a node of {}",
            builds[client].name, builds[node].name
        );
        nodes[node].use_clients_of(&builds[client].binary);
        nodes[node].publish(&format!("from.{turn} --deadline 60s"), &file).finish();
        subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input.repeat(turn + 1)));
    }
    builds.iter().zip(&nodes).for_each(|(build, node)| assert_understood(build, node));
}

#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn the_library_of_each_build_works_on_a_node_of_the_other() {
    let (cluster, (release, old), new) =
        (Cluster::on_loopback(), Build::released(), Build::today());
    for (library, node) in [(&old, &new), (&new, &old)] {
        let node = cluster.node_of(&node.binary, "--max-bandwidth 1Gbit --workers 2");
        library.run_library(release, &node.socket());
    }
}

#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn old_clients_print_the_same_json_on_a_new_node() {
    let (release, old) = Build::released();
    json::of_clients(&old, &Build::today()).assert_cover(release, "json");
}

#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn new_clients_print_the_same_json_on_an_old_node() {
    let (release, old) = Build::released();
    json::of_clients(&Build::today(), &old).assert_cover(release, "json");
}
