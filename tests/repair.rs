//! 100% means everything, at close to one copy.

use std::thread;

use crate::support::{Cluster, Numbered, assert_same, readings, report, run_alone, seconds, sized};

fn readings_arrive_identical(loss_percent: u32) {
    let Some(cluster) = Cluster::in_lab(&format!("9 --loss {loss_percent}")) else { return };
    let nodes = cluster.hosts("");
    let subscribers: Vec<_> = nodes[1..].iter().map(|node| node.subscribe("motes")).collect();
    let input = readings();
    nodes[0].publish("motes --rate 3000", &cluster.file("input", &input)).finish();
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
    report(format!("{} bytes arrived identical at eight subscribers", input.len()));
}

#[test]
fn readings_arrive_identical_at_20_percent_loss() {
    readings_arrive_identical(20);
}

#[test]
fn readings_arrive_identical_at_30_percent_loss() {
    readings_arrive_identical(30);
}

#[test]
fn seventeen_hosts_get_their_shares_at_close_to_one_copy() {
    run_alone();
    let Some(cluster) = Cluster::in_lab("17") else { return };
    let nodes = cluster.hosts("");
    let shares = [100.0, 25.0].repeat(8);
    let subscribers: Vec<_> = (nodes[1..].iter().zip(&shares))
        .map(|(node, share)| node.subscribe(&format!("grid --share {share}%")))
        .collect();
    let count = 50_000 * sized(4, 15);
    let input = cluster.file("input", Numbered::lines(0..count));

    let before = cluster.lab().traffic();
    nodes[0].publish("grid --rate 50000", &input).finish();
    for full in subscribers.iter().step_by(2) {
        full.await_stdout(count * Numbered::LINE_BYTES, seconds(5));
    }
    thread::sleep(seconds(0.5));
    let traffic = cluster.lab().traffic_since(&before);

    let printed: Vec<_> = subscribers.iter().map(|it| Numbered::printed_by(it).len()).collect();
    let gaps =
        printed.iter().zip(shares).map(|(&n, share)| 100.0 * n as f64 / count as f64 - share);
    let worst_points = gaps.map(f64::abs).fold(0.0, f64::max);
    let payload = |messages: usize| (messages * Numbered::MESSAGE_BYTES) as f64;
    let sent_to_subscribers: u64 = traffic[1..].iter().map(|host| host.bytes_in).sum();
    let received = sent_to_subscribers as f64 / payload(printed.iter().sum());
    let sent = traffic[0].bytes_out as f64 / payload(count);
    report(format!(
        "{count} messages; the worst node is {worst_points:.2} points off; {received:.2} bytes \
         received for each delivered; the publisher sent {sent:.2} times the payload"
    ));
    assert!(worst_points <= 1.0 && received <= 1.7 && sent <= 3.0);
}
