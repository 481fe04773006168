//! The keys and types in the JSON of `status`, `sub`, `bench` and `plan`.

use serde_json::Value;

use super::facts::{Facts, check};
use crate::release::releases::Build;
use crate::support::{Cluster, Node, Process, Signal, eventually, output_of};

#[test]
fn clients_print_every_key() {
    check("json", |_, build| of_clients(build, build));
}

#[test]
fn plan_prints_every_key() {
    check("json-plan", |_, build| {
        let mut facts = Facts::default();
        let printed = output_of(&mut build.command("plan --subgroup 20x25% --json"));
        add_lines(&mut facts, "plan", printed.as_bytes());
        facts
    });
}

/// Some keys of `status` have a value only on AF_XDP. A lab host can also take the default port.
#[test]
fn status_prints_every_key_on_xdp() {
    let Some(cluster) = Cluster::in_lab("1") else { return };
    check("json-xdp", |_, build| {
        let mut node = cluster.host_of(&build.binary, 1, "");
        let mut facts = Facts::default();
        let status = add_status(&mut facts, &node);
        for path in ["/address", "/io/backend", "/io/mode", "/io/iface"] {
            facts.add(format!("status value of {path}"), status.pointer(path).unwrap_or_default());
        }
        node.end(Signal::TERM);
        facts
    });
}

/// What the clients of one build print, when the nodes are of a build that may be another.
pub(crate) fn of_clients(client_build: &Build, node_build: &Build) -> Facts {
    let cluster = Cluster::on_loopback();
    let mut node = cluster.node_of(&node_build.binary, "--max-bandwidth 1Gbit --max-memory 40MiB");
    let peer = cluster.node_of(&node_build.binary, &format!("--join {}", node.address()));
    node.use_clients_of(&client_build.binary);
    let mut facts = Facts::default();

    let mut measure = Process::spawn(&mut node.client("bench sub load --json"));
    eventually("`bench sub` has subscribed", || node.status().clients.subscribers == 1);
    let mut load =
        Process::spawn(&mut node.client("bench pub load --rate 500 --duration 1s --json"));
    load.finish();
    add_lines(&mut facts, "bench pub", &load.stdout());
    measure.finish();
    add_lines(&mut facts, "bench sub", &measure.stdout());

    eventually("`bench sub` has gone", || node.status().clients.subscribers == 0);
    let _subscriber = node.subscribe("steady");
    let _publisher =
        Process::spawn(&mut peer.client("bench pub steady --rate 200 --duration 5min"));
    eventually("the node observes a share", || node.stream("steady").observed_share.is_some());
    add_status(&mut facts, &node);
    add_records(&mut facts, &cluster, &node);
    facts
}

/// Adds each kind of record of `sub --json`: text, other bytes, and a count of missed messages.
fn add_records(facts: &mut Facts, cluster: &Cluster, node: &Node) {
    let mut subscriber = node.subscribe("records --json --count 2");
    node.publish("records", &cluster.file("input", b"f=\"50\"\n\xff\x00\n")).finish();
    subscriber.finish();
    for record in add_lines(facts, "sub", &subscriber.stdout()) {
        for key in ["stream", "payload", "payload_base64"] {
            let subject = format!("sub value of {key} in message {}", record["sequence"]);
            record.get(key).inspect(|value| facts.add(subject, value));
        }
    }

    // The input is larger than the node's memory, so a stopped subscriber must miss some of it.
    eventually("the first subscriber has gone", || node.status().clients.subscribers == 1);
    let subscriber = node.subscribe("losses --json");
    subscriber.signal(Signal::STOP);
    let input = [&[b'x'; 1_000][..], b"\n"].concat().repeat(50_000);
    node.publish("losses --never-wait", &cluster.file("input", input)).finish();
    subscriber.signal(Signal::CONT);
    let mut missed = None;
    eventually("`sub` reports missed messages", || {
        let printed = String::from_utf8(subscriber.stdout()).unwrap();
        let mut records = printed.lines().filter(|line| line.ends_with('}'));
        missed = records.find(|line| !line.contains("\"payload\"")).map(String::from);
        missed.is_some()
    });
    add_lines(facts, "sub (missed)", missed.unwrap().as_bytes());
}

fn add_status(facts: &mut Facts, node: &Node) -> Value {
    add_lines(facts, "status", output_of(&mut node.client("status --json")).as_bytes()).remove(0)
}

/// Adds the types in a command's output, which has a JSON value on each line. Returns the values.
fn add_lines(facts: &mut Facts, command: &str, printed: &[u8]) -> Vec<Value> {
    let lines = str::from_utf8(printed).unwrap().lines();
    let values: Vec<Value> = lines.map(|line| serde_json::from_str(line).unwrap()).collect();
    values.iter().for_each(|value| facts.add_types(&format!("{command} "), value));
    values
}
