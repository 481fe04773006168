//! The product with no root: nodes on loopback, over UDP.

use crate::support::{Cluster, assert_same, readings};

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
