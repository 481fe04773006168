//! The product with no root: nodes on loopback, over UDP.

use crate::support::{Cluster, Node, Numbered, assert_same, readings};

#[test]
fn a_file_crosses_three_nodes_whole() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(3, "");
    let subscribers: Vec<_> = nodes.iter().map(|node| node.subscribe("motes")).collect();
    let input = readings();
    nodes[0].publish("motes", &cluster.file("input", &input)).finish();
    for subscriber in &subscribers {
        assert_same(subscriber, &input);
    }
}

#[test]
fn stacked_gossip_carries_overlapping_streams_whole() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(4, "--push stacked");
    let streams = [("left", &nodes[..3]), ("right", &nodes[1..]), ("ends", &nodes[2..])];
    let input = Numbered::lines(0..500);
    let file = cluster.file("input", &input);
    let subscribe = |&(name, members): &(_, &[_])| -> Vec<_> {
        members.iter().map(|node: &Node| node.subscribe(name)).collect()
    };
    let subscribers: Vec<_> = streams.iter().flat_map(subscribe).collect();
    let publishers = streams.map(|(name, members)| members[0].publish(name, &file));
    publishers.into_iter().for_each(|mut publisher| publisher.finish());
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
}

#[test]
fn a_node_that_was_left_the_choice_says_why_it_uses_udp() {
    let cluster = Cluster::on_loopback();
    for (flags, says_why) in [("", true), ("--io udp", false)] {
        let log = cluster.node(flags).process.stderr();
        assert!(log.contains("through UDP sockets"), "{log}");
        assert_eq!(log.contains("give --iface"), says_why, "{log}");
    }
}
