//! A stream stays whole in a cluster that is larger than a node's view.

use crate::support::{Cluster, Numbered, assert_same, eventually, report, run_alone, sized};

#[test]
fn every_subscribers_output_is_whole_at_2_percent_loss() {
    run_alone();
    let (hosts, rate, duration_seconds) = sized((55, 200, 3), (100, 1_000, 20));
    let Some(cluster) = Cluster::in_lab(&format!("{hosts} --static-neighbours --loss 2")) else {
        return;
    };
    let nodes: Vec<_> = (1..=hosts).map(|host| cluster.host(host, "")).collect();
    for node in &nodes {
        eventually("a node has joined", || node.status().peers > 0);
    }
    let subscribers: Vec<_> = nodes[1..].iter().map(|node| node.subscribe("grid")).collect();

    let count = rate * duration_seconds;
    let input = Numbered::lines(0..count);
    nodes[0].publish(&format!("grid --rate {rate}"), &cluster.file("input", &input)).finish();
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
    report(format!("{count} lines arrived whole at {} subscribers", subscribers.len()));
}
