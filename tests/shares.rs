//! Each subscriber gets its share over AF_XDP, through loss, on each shape of network.

use std::ops::Range;
use std::thread;

use serde_json::Value;

use crate::support::{
    Cluster, Node, Numbered, Process, eventually, gravicast, output_of, report, run_alone, seconds,
    sized,
};

const SHARES_PERCENT: [f64; 4] = [100.0, 75.0, 50.0, 25.0];
const TOLERANCE_POINTS: f64 = 2.0;

/// Nine hosts: the publisher, and a pair of subscribers at each share.
struct Audience {
    subscribers: Vec<Process>,
    nodes: Vec<Node>,
    cluster: Cluster,
}

impl Audience {
    fn gather(network: &str) -> Option<Self> {
        run_alone();
        let cluster = Cluster::in_lab(&format!("9 {network}"))?;
        let nodes = cluster.hosts("");
        assert!(nodes.iter().all(|node| node.status().io.backend == "xdp"));
        // A pair is four hosts apart, so that a router or a zone's link lies between the two.
        let shares = nodes[1..].iter().zip(SHARES_PERCENT.iter().cycle());
        let subscribers =
            shares.map(|(node, share)| node.subscribe(&format!("grid --share {share}%"))).collect();
        Some(Self { subscribers, nodes, cluster })
    }

    fn publish(&self, count: usize, rate: usize) -> Process {
        let input = self.cluster.file("input", Numbered::lines(0..count));
        self.nodes[0].publish(&format!("grid --rate {rate}"), &input)
    }

    /// Waits for the last of `count` lines, and gives the numbers that each subscriber printed.
    fn printed(&self, count: usize) -> Vec<Vec<usize>> {
        for full in self.subscribers.iter().step_by(SHARES_PERCENT.len()) {
            full.await_stdout(count * Numbered::LINE_BYTES, seconds(5));
        }
        // Nothing tells a partial subscriber that it has had its last line.
        thread::sleep(seconds(0.5));
        self.subscribers.iter().map(Numbered::printed_by).collect()
    }
}

/// Holds each pair's mean over some lines to its share, and returns the means.
#[track_caller]
fn assert_shares(when: &str, printed: &[Vec<usize>], lines: Range<usize>) -> [f64; 4] {
    let percent = |subscriber: usize| Numbered::percent(&printed[subscriber], lines.clone());
    let means = [0, 1, 2, 3].map(|pair| (percent(pair) + percent(pair + 4)) / 2.0);
    report(format!("{when}, lines {lines:?}: shares of {means:.2?}%"));
    for (mean, share) in means.iter().zip(SHARES_PERCENT) {
        assert!((mean - share).abs() <= TOLERANCE_POINTS, "{when}: {mean:.2}% for {share}%");
    }
    means
}

/// Publishes through 10% loss. Returns the shares over the second half, and the packets sent.
fn through_loss(network: &str, count: usize, rate: usize) -> Option<([f64; 4], u64)> {
    let audience = Audience::gather(&format!("--loss 10 {network}"))?;
    let lab = audience.cluster.lab();
    audience.publish(count, rate).finish();
    let shares = assert_shares("second half", &audience.printed(count), count / 2..count);
    let packets = lab.traffic().iter().map(|host| host.packets_out).sum();
    let datagrams = lab.kernel_datagrams();
    report(format!("{packets} packets were sent, and the kernels' UDP counted {datagrams}"));
    assert!(datagrams < 2_000);
    Some((shares, packets))
}

/// The run that the scenario `lab-compare` describes, so it has one size.
#[test]
fn on_ipv4_as_the_simulator_predicts() {
    let Some((shares, packets)) = through_loss("", 400_000, 20_000) else { return };
    let simulated = output_of(&mut gravicast("sim lab-compare --json"));
    let simulated: Value = serde_json::from_str(&simulated).unwrap();
    let predicted_shares =
        [0, 1, 2, 3].map(|pair| 100.0 * simulated["subgroups"][pair]["share"].as_f64().unwrap());
    let predicted_packets = simulated["summary"]["packets_sent"].as_f64().unwrap();
    let gap_percent = 100.0 * (predicted_packets / packets as f64 - 1.0);
    report(format!(
        "simulated: shares of {predicted_shares:.2?}%, {predicted_packets} packets ({gap_percent:+.1}%)"
    ));
    for (real, predicted) in shares.iter().zip(predicted_shares) {
        assert!((real - predicted).abs() <= TOLERANCE_POINTS);
    }
    assert!(gap_percent.abs() <= 15.0);
}

#[test]
fn on_ipv6() {
    through_loss("--ipv6", sized(80_000, 400_000), 20_000);
}

#[test]
fn across_a_router() {
    through_loss("--router", sized(80_000, 400_000), 20_000);
}

#[test]
fn when_loss_steps_up_and_down() {
    let Some(audience) = Audience::gather("") else { return };
    let (rate, recovery_seconds, measured_seconds) = sized((10_000, 2, 3), (20_000, 10, 4));
    let (recovery, measured) = (recovery_seconds * rate, measured_seconds * rate);
    let steps = [(0, 0), (30, recovery), (0, recovery)];
    // A second to spare for each step, since the next is only as prompt as the lab's script.
    let count = steps.iter().map(|(_, recovery)| recovery + measured + rate).sum();
    let mut publisher = audience.publish(count, rate);

    let published = || audience.nodes[0].stream("grid").published as usize;
    let windows = steps.map(|(loss, recovery)| {
        let start = published() + recovery;
        audience.cluster.lab().run(&format!("loss {loss}"));
        let end = count.min(start + measured);
        eventually("the step's lines are published", || published() >= end);
        (loss, start..end)
    });
    publisher.finish();
    let printed = audience.printed(count);
    for (loss, lines) in windows {
        assert_shares(&format!("at {loss}% loss"), &printed, lines);
    }
}
