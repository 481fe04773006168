//! A node on AF_XDP that idles, stops and starts, as root and as a plain user.

use std::os::unix::fs::chown;
use std::thread;
use std::time::Instant;

use crate::support::{
    Cluster, Node, Numbered, Process, Signal, assert_same, binary, eventually, report, run_alone,
    seconds, sized,
};

const NOBODY: u32 = 65_534;

#[track_caller]
fn assert_delivers(from: &Node, to: &Node, stream: &str) {
    let (subscriber, input) = (to.subscribe(stream), Numbered::lines(0..1_000));
    let mut publisher = from.publisher(stream);
    publisher.feed(&input);
    publisher.finish();
    assert_same(&subscriber, &input);
}

/// The nanoseconds for which a node's threads have run, and how often they were given a CPU.
fn run_time_and_turns(node: &Node) -> [f64; 2] {
    let threads = node.process.of_each_thread("schedstat");
    let field = |line: &str, index| line.split_whitespace().nth(index).unwrap().parse::<f64>();
    [0, 2].map(|index| threads.iter().map(|line| field(line, index).unwrap()).sum())
}

#[test]
fn an_idle_node_sleeps() {
    run_alone();
    let Some(cluster) = Cluster::in_lab("9") else { return };
    let nodes = cluster.hosts("");
    let _subscribers: Vec<_> = nodes.iter().map(|node| node.subscribe("grid")).collect();
    let (start, before) = (Instant::now(), Vec::from_iter(nodes.iter().map(run_time_and_turns)));
    thread::sleep(seconds(sized(4, 10)));
    let after = Vec::from_iter(nodes.iter().map(run_time_and_turns));
    let [nanos, wake_ups] = [0, 1].map(|index| {
        let used = after.iter().zip(&before).map(|(after, before)| after[index] - before[index]);
        used.fold(0.0, f64::max) / start.elapsed().as_secs_f64()
    });
    let percent = nanos / 1e7;
    report(format!(
        "the busiest of nine used {percent:.2}% of a core, in {wake_ups:.0} wake-ups/s"
    ));
    assert!((1.0..200.0).contains(&wake_ups));
    // A virtual machine bills a thread for the time that its host took away. So a run that may share
    // its host only rules out a thread that spins, which the count of wake-ups would miss.
    assert!(percent < sized(10.0, 1.0));
}

#[test]
fn no_program_is_left_attached_and_a_restart_at_once_works() {
    let Some(cluster) = Cluster::in_lab("2") else { return };
    let mut nodes = cluster.hosts("");
    for (round, signal) in [Signal::TERM, Signal::KILL].into_iter().enumerate() {
        assert!(cluster.lab().has_program(2));
        nodes[1].end(signal);
        assert!(!cluster.lab().has_program(2), "a program is attached after {signal:?}");
        nodes[1].start_again();

        // Now with no pause, in which the kernel could let go of the queue.
        nodes[1].end(signal);
        nodes[1].start_again();
        assert_eq!(nodes[1].status().io.backend, "xdp");
        assert_delivers(&nodes[1], &nodes[0], &format!("out.{round}"));
        assert_delivers(&nodes[0], &nodes[1], &format!("in.{round}"));
        Cluster::await_whole(&nodes);
    }
}

#[test]
fn nodes_shut_down_cleanly_under_load() {
    run_alone();
    let Some(cluster) = Cluster::in_lab("3 --queues 2") else { return };
    let mut nodes = cluster.hosts("--workers 2");
    let mut clients: Vec<_> = ["bench pub load --duration 60s", "bench sub load", "bench sub load"]
        .iter()
        .zip(&nodes)
        .map(|(arguments, node)| Process::spawn(&mut node.client(arguments)))
        .collect();
    // First a subscriber's node, and then the publisher's.
    for index in [1, 0] {
        let goal = nodes[2].stream("load").delivered + 100_000;
        eventually("messages flow", || nodes[2].stream("load").delivered > goal);
        nodes[index].end(Signal::TERM);
        assert!(!cluster.lab().has_program(index + 1));
        assert!(!nodes[index].process.stderr().contains("panicked"));
        assert_eq!(clients[index].wait().code(), Some(1), "a client is told that its node is gone");
    }
    nodes[2].await_peers(0);
    clients[2].finish();
}

#[test]
fn a_plain_user_needs_only_the_documented_capabilities_and_drops_them() {
    let Some(cluster) = Cluster::in_lab("2") else { return };
    let seed = cluster.host(1, "");
    // The build folder may be closed to other users. A copy made by this process could still be
    // open for writing in another test's child, and could then not be run.
    let copy = cluster.path("gravicast");
    Process::spawn(std::process::Command::new("install").arg(binary()).arg(&copy)).finish();
    chown(cluster.path("key"), Some(NOBODY), None).unwrap();
    let as_nobody = |capabilities: &str| {
        let mut command = cluster.lab().command(&format!(
            "exec 2 prlimit --memlock=4194304 \
             setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups --no-new-privs \
             --bounding-set -all{capabilities} --inh-caps -all{capabilities} \
             --ambient-caps -all{capabilities}"
        ));
        command.arg(&copy).arg("node");
        command
    };

    let mut command = as_nobody("");
    command.args(["--iface", "eth0", "--io", "xdp", "--key-file"]).arg(cluster.path("key"));
    let mut refused = Process::spawn(command.arg("--socket").arg(cluster.path("socket")));
    assert_eq!(refused.wait().code(), Some(1));
    let error = refused.stderr();
    assert!(error.contains("CAP_") && error.lines().count() == 1, "{error}");

    // Without CAP_IPC_LOCK, the rings shrink to what may be locked.
    drop(cluster.start_on_xdp(as_nobody(",+net_admin,+net_raw,+bpf")));

    let node = cluster.start_on_xdp(as_nobody(",+net_admin,+net_raw,+bpf,+ipc_lock"));
    assert_eq!(node.status().io.backend, "xdp");
    for thread in node.process.of_each_thread("status") {
        let held = thread.lines().find_map(|line| line.strip_prefix("CapPrm:\t")).unwrap();
        assert_eq!(u64::from_str_radix(held, 16), Ok(0), "a thread kept capabilities");
    }
    assert_delivers(&node, &seed, "out");
    assert_delivers(&seed, &node, "in");
}
