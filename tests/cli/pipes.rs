//! `pub`, `sub` and `bench` among files, pipes and signals.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Instant;

use gravicast::MESSAGE_BYTES_MAX;
use serde_json::{Value, json};

use crate::support::{
    Cluster, Numbered, Process, Signal, assert_same, eventually, output_of, seconds,
};

#[test]
fn a_line_is_any_bytes_less_its_newline() {
    let cluster = Cluster::on_loopback();
    let node = cluster.node("");
    let (mut plain, mut json) =
        (node.subscribe("a --count 4"), node.subscribe("* --count 4 --json"));
    node.publish("a", &cluster.file("input", b"\"one\"\r\n\n\xff\0\nno newline")).finish();
    plain.finish();
    json.finish();
    assert_eq!(plain.stdout(), b"\"one\"\r\n\n\xff\0\nno newline\n");
    assert_eq!(plain.stderr(), "");

    let records = records(&json);
    let publisher = records[0]["publisher"].as_str().unwrap();
    let record = |sequence: u64, key: &str, payload: &str| json!({"stream": "a", "publisher": publisher, "sequence": sequence, key: payload});
    let expected = [
        record(0, "payload", "\"one\"\r"),
        record(1, "payload", ""),
        record(2, "payload_base64", "/wA="),
        record(3, "payload", "no newline"),
    ];
    assert_eq!(records, expected);
}

#[test]
fn an_oversize_line_is_named_and_the_others_go() {
    let cluster = Cluster::on_loopback();
    let node = cluster.node("");
    let subscriber = node.subscribe("a");
    let mut publisher = node.publisher("a");
    let largest = format!("{}\n", "x".repeat(MESSAGE_BYTES_MAX));
    publisher.feed(format!("{largest}y{largest}").as_bytes());
    (0..64).for_each(|_| publisher.feed(largest.trim_end().as_bytes()));
    let peak_mib = publisher.memory_mib("VmHWM");
    assert!(peak_mib < 32.0, "`pub` holds {peak_mib} MiB of a 64 MiB line");
    publisher.feed(b"\nlast\n");
    assert_eq!(publisher.wait().code(), Some(1));
    assert!(["line 2 ", "line 3 "].iter().all(|line| publisher.stderr().contains(line)));
    assert_same(&subscriber, format!("{largest}last\n").as_bytes());
}

#[test]
fn a_rate_is_not_exceeded() {
    let cluster = Cluster::on_loopback();
    let node = cluster.node("");
    let subscriber = node.subscribe("a");
    let (input, start) = (Numbered::lines(0..1_001), Instant::now());
    node.publish("a --rate 2k", &cluster.file("input", &input)).finish();
    assert!(start.elapsed() >= seconds(0.5));
    assert_same(&subscriber, &input);
}

#[test]
fn a_stalled_reader_is_told_what_it_missed() {
    const LINES: u64 = 600_000;
    let cluster = Cluster::on_loopback();
    let node = cluster.node("--max-memory 32MiB");
    let mut subscriber = node.subscribe("a --json");
    subscriber.signal(Signal::STOP);
    let input = cluster.file("input", Numbered::lines(0..LINES as usize));
    node.publish("a --never-wait --deadline 100ms", &input).finish();
    subscriber.signal(Signal::CONT);
    let count = || {
        let printed = String::from_utf8(subscriber.stdout()).unwrap();
        let whole = printed.split_inclusive('\n').filter_map(|line| line.strip_suffix("}\n"));
        whole.fold((0, 0), |(got, missed), line| match line.split_once("\"missed\":") {
            Some((_, count)) => (got, missed + count.parse::<u64>().unwrap()),
            None => (got + 1, missed),
        })
    };
    eventually(
        "each message is printed or counted",
        || matches!(count(), (a, b) if a + b == LINES),
    );
    let (_, missed) = count();
    subscriber.stop();
    let said = subscriber.stderr();
    let told: u64 = said.split(' ').filter_map(|word| word.parse::<u64>().ok()).sum();
    assert!(missed > 0 && told == missed, "{missed} were missed; {said}");
}

#[test]
fn signals_and_closed_pipes_end_clients_quietly() {
    let cluster = Cluster::on_loopback();
    let node = cluster.node("");
    let input = cluster.file("input", "one\ntwo\n");

    let mut command = node.client("sub a");
    let mut head = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("the node has the subscriber", || node.status().clients.subscribers == 1);
    let clients =
        [node.subscribe("a"), node.publisher("a"), node.publish("a --rate 0.001", &input)];
    let first = BufReader::new(head.stdout.take().unwrap()).lines().next();
    assert_eq!(first.unwrap().unwrap(), "one");
    eventually("`sub` sees that its pipe is closed", || head.try_wait().unwrap().is_some());
    let output = head.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");

    eventually("the node has the publishers", || node.status().clients.publishers == 2);
    for (mut client, signal) in clients.into_iter().zip([Signal::INT, Signal::TERM, Signal::INT]) {
        client.signal(signal);
        eventually("the client ends", || !client.is_running());
        client.finish();
        assert_eq!(client.stderr(), "");
    }
}

#[test]
fn clients_fail_when_their_node_dies() {
    let cluster = Cluster::on_loopback();
    let mut node = cluster.node("");
    let clients = [node.subscribe("a"), node.publisher("a")];
    eventually("the node has the publisher", || node.status().clients.publishers == 1);
    node.end(Signal::KILL);
    for mut client in clients {
        eventually("the client ends", || !client.is_running());
        assert_eq!(client.wait().code(), Some(1));
        assert!(client.stderr().contains("the node has stopped"), "{}", client.stderr());
    }
}

#[test]
fn bench_counts_what_was_sent_and_notices_other_messages() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(2, "");
    let measure =
        |stream| Process::spawn(&mut nodes[1].client(&format!("bench sub {stream} --json")));
    let (mut clean, mut mixed) = (measure("load"), measure("*"));
    eventually("the publisher's node knows", || nodes[1].status().clients.subscribers == 2);
    let sent = output_of(&mut nodes[0].client("bench pub load --rate 2k --duration 300ms --json"));
    nodes[0].publish("text", &cluster.file("input", "not a test message\n")).finish();
    clean.finish();
    let (sent, got) = (sent.parse::<Value>().unwrap(), records(&clean).remove(0));
    assert_eq!(
        [&got["messages"], &got["missed"], &got["wrong"]],
        [&sent["messages"], &json!(0), &json!(0)]
    );
    assert!(got["p50_ms"].as_f64() > Some(0.0) && got["p50_ms"].as_f64() <= got["max_ms"].as_f64());
    assert_eq!((mixed.wait().code(), &records(&mixed)[0]["wrong"]), (Some(1), &json!(1)));
}

fn records(process: &Process) -> Vec<Value> {
    process.stdout().lines().map(|line| line.unwrap().parse().unwrap()).collect()
}
