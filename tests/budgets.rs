//! `--max-bandwidth` and `--max-memory` hold against a publisher with no rate.

use std::thread;
use std::time::Instant;

use crate::support::{
    Cluster, Numbered, Process, assert_same, eventually, report, run_alone, seconds, sized,
};

#[test]
fn no_node_exceeds_its_bandwidth_and_a_quiet_stream_arrives_whole() {
    run_alone();
    let Some(cluster) = Cluster::in_lab("4") else { return };
    let nodes = cluster.hosts("--max-bandwidth 20Mbit");
    let subscribe = |stream| nodes[1..].iter().map(|node| node.subscribe(stream)).collect();
    let (hot, quiet): (Vec<_>, Vec<_>) = (subscribe("hot"), subscribe("quiet"));
    let duration_seconds = sized(5, 15);
    let hot_input = cluster.file("hot", Numbered::lines(0..1_500_000));
    let quiet_input = Numbered::lines(0..5 * duration_seconds);

    let mut hot_publisher = nodes[0].publish("hot", &hot_input);
    eventually("the hot stream flows", || hot[0].stdout_bytes() > 0);
    let mut quiet_publisher =
        nodes[0].publish("quiet --rate 5", &cluster.file("quiet", &quiet_input));
    // The counters are read between the two looks at the clock, so no rate comes out too high.
    let (start, before) = (Instant::now(), cluster.lab().traffic());
    let printed_before: Vec<_> = hot.iter().map(Process::stdout_bytes).collect();
    thread::sleep(seconds(duration_seconds as u32));
    let printed = hot.iter().zip(printed_before).map(|(it, before)| it.stdout_bytes() - before);
    let least_payload = printed.min().unwrap() / Numbered::LINE_BYTES * Numbered::MESSAGE_BYTES;
    let traffic = cluster.lab().traffic_since(&before);
    let elapsed = start.elapsed().as_secs_f64();

    let megabits = |bytes: u64| bytes as f64 * 8e-6 / elapsed;
    let most_sent = megabits(traffic.iter().map(|host| host.bytes_out).max().unwrap());
    let least_payload = megabits(least_payload as u64);
    report(format!(
        "the busiest node sent {most_sent:.2} Mbit/s; each subscriber got {least_payload:.2} or more"
    ));
    assert!(most_sent <= 21.0 && least_payload >= 5.0);
    quiet_publisher.finish();
    quiet.iter().for_each(|subscriber| assert_same(subscriber, &quiet_input));
    assert!(hot_publisher.is_running(), "the hot stream ended too soon to compete");
    hot.iter().for_each(|subscriber| drop(Numbered::printed_by(subscriber)));
}

#[test]
fn a_small_node_behind_a_slow_link_gets_everything_within_its_memory() {
    run_alone();
    let Some(cluster) = Cluster::in_lab("4") else { return };
    cluster.lab().run("rate 4 100mbit");
    let flags = [(1, ""), (2, ""), (3, ""), (4, "--max-memory 64MiB")];
    let nodes = flags.map(|(host, flags)| cluster.host(host, flags));
    Cluster::await_whole(&nodes);
    let subscribers: Vec<_> = nodes[1..].iter().map(|node| node.subscribe("bulk")).collect();
    // Fewer lines would fit in the small node's memory, so this test has one size.
    let input = Numbered::lines(0..1_500_000);
    let file = cluster.file("input", &input);

    let start = Instant::now();
    nodes[0].publish("bulk", &file).finish();
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
    let elapsed = start.elapsed().as_secs_f64();
    let peak_mib = nodes[3].process.memory_mib("VmHWM");
    report(format!("whole in {elapsed:.1} s; the small node's peak was {peak_mib:.1} MiB"));
    assert!(peak_mib <= 64.0);
    // Only a release build on an idle machine is held to a time.
    assert!(sized(true, elapsed <= 35.0));
}
