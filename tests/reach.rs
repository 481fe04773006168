//! No subscriber depends on another subscriber's host.

use crate::support::{Cluster, Numbered, assert_same, eventually};

#[test]
fn subscribers_that_reach_only_the_publishers_host_get_everything() {
    let Some(cluster) = Cluster::in_lab("7") else { return };
    cluster.lab().run("block 2 3 4 5 6 7");
    let nodes: Vec<_> = (1..=7).map(|host| cluster.host(host, "")).collect();
    let (hub, spokes) = nodes.split_first().unwrap();
    hub.await_peers(spokes.len());
    let subscribers: Vec<_> = spokes.iter().map(|node| node.subscribe("grid")).collect();

    // A subscription starts from now, so the messages wait until the hub knows of all six.
    let mut publisher = hub.publisher("grid");
    eventually("the hub knows the subscribers", || hub.stream("grid").members == 7);
    let input = Numbered::lines(0..3_000);
    publisher.feed(&input);
    publisher.finish();
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
}

#[test]
fn when_a_subscribers_host_vanishes_the_others_get_everything() {
    const RATE: usize = 1_000;
    let Some(cluster) = Cluster::in_lab("7") else { return };
    let nodes = cluster.hosts("");
    let mut subscribers: Vec<_> = nodes[1..].iter().map(|node| node.subscribe("grid")).collect();
    let input = cluster.file("input", Numbered::lines(0..RATE * 300));
    let mut publisher = nodes[0].publish(&format!("grid --rate {RATE}"), &input);
    let published = || nodes[0].stream("grid").published as usize;

    let vanishing = subscribers.pop().unwrap();
    eventually("the stream flows", || vanishing.stdout_bytes() >= RATE * Numbered::LINE_BYTES);
    cluster.lab().run("link 7 down");
    // The stream spans the time in which the host is still a member, and some time after.
    nodes[0].await_peers(subscribers.len());
    let goal = published() + RATE;
    eventually("the stream goes on", || published() >= goal);
    publisher.stop();

    let expected = Numbered::lines(0..published());
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &expected));
    assert!(vanishing.stdout_bytes() < expected.len(), "the host did not vanish");
}
