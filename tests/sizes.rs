//! Messages of every size, and paths that carry less than their interfaces do.

use crate::support::{Cluster, assert_same, random_lines, report};

#[test]
fn random_bytes_of_each_size_cross_loss_identical() {
    let Some(cluster) = Cluster::in_lab("4 --loss 5") else { return };
    let nodes = cluster.hosts("");
    let subscribers: Vec<_> = nodes.iter().map(|node| node.subscribe("sizes")).collect();
    let around_a_packet = (1_100..=1_520).step_by(3);
    let sizes = [0, 1].into_iter().chain(around_a_packet).chain([65_507, 65_536, 1_048_576, 0]);
    let input = random_lines(sizes.clone());
    nodes[0].publish("sizes", &cluster.file("input", &input)).finish();
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
    report(format!("{} messages, {} bytes, arrived identical", sizes.count(), input.len()));
}

/// Host 3's path is narrow from the start, and host 4's narrows under way. Neither host is told.
fn delivery_goes_on_over_a_path_of_1280_bytes(family: &str) {
    let Some(cluster) = Cluster::in_lab(&format!("4 {family}")) else { return };
    cluster.lab().run("path-mtu 3 1280");
    let nodes = cluster.hosts("");
    let subscribers: Vec<_> = nodes.iter().map(|node| node.subscribe("sizes")).collect();
    let input = random_lines((1_100..1_520).chain([64; 2_000]).chain([65_536]));
    let mut publisher = nodes[0].publisher("sizes");
    publisher.feed(&input);
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));

    cluster.lab().run("path-mtu 4 1280");
    publisher.feed(&input);
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input.repeat(2)));

    nodes[2].publish("sizes", &cluster.file("input", &input)).finish();
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input.repeat(3)));
}

#[test]
fn delivery_goes_on_over_a_narrow_path_on_ipv4() {
    delivery_goes_on_over_a_path_of_1280_bytes("");
}

#[test]
fn delivery_goes_on_over_a_narrow_path_on_ipv6() {
    delivery_goes_on_over_a_path_of_1280_bytes("--ipv6");
}
