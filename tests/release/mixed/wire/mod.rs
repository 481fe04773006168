//! The fields of the data sections that today's node exchanges with the release's node.
//!
//! Messages still arrive when a field such as a priority or a deadline is misplaced. So this test
//! overhears a short stream, and holds each field to the value that the stream gives the field.
//! The control sections need no such test, since `gravicast-proto` pins the bytes of each kind.

mod version_1;

use std::thread;

use super::{assert_understood, old_and_new};
use crate::release::releases::Build;
use crate::support::{Cluster, Node, Tap, assert_same, eventually, seconds};
use version_1::{REPAIR, Section, sections};

/// The step of a subscriber at 100%.
const FULL_STEP: u64 = 30;
/// Position is index × this + part.
const PARTS_MAX: u64 = 1_024;
/// The flag of a beacon or a report that says that the origin has closed.
const CLOSED: u64 = 1;

/// A message that the tap loses until the subscriber's node asks for the message.
const LOST: &[u8] = b"lost";

/// How a publisher is set up, and the values that its sections must then carry.
struct Settings {
    config: &'static str,
    flags: &'static str,
    deadline_ms: u64,
    priority: u64,
    declared_rate: u64,
}

const SETTINGS: [Settings; 3] = [
    Settings { config: "", flags: "", deadline_ms: 5_000, priority: 1, declared_rate: 0 },
    Settings {
        config: "",
        flags: "--deadline 61.5s --priority 7 --declared-rate 4321",
        deadline_ms: 61_500,
        priority: 7,
        declared_rate: 4_321,
    },
    // The exact name's table beats the wildcards' tables, and an earlier wildcard beats a later one.
    Settings {
        config: "[streams]\n'*' = { deadline = '40s', priority = 2 }\na = { priority = 3 }\n\
                 '>' = { deadline = '50s', declared-rate = 1234 }",
        flags: "",
        deadline_ms: 40_000,
        priority: 3,
        declared_rate: 1_234,
    },
];

#[test]
#[ignore = "needs a release's binary; run scripts/release-guard"]
fn data_sections_have_each_field_in_its_place() {
    let [old, new] = old_and_new();
    for settings in &SETTINGS {
        overhear(&new, &old, settings);
        overhear(&old, &new, settings);
    }
}

fn loses(packet: &[u8]) -> bool {
    let is_lost = |it: &Section| it.rest.ends_with(LOST) && it.fields["flags"] & 3 != REPAIR;
    sections(packet).iter().any(|section| section.kind == "rumor" && is_lost(section))
}

fn overhear(publishing: &Build, subscribing: &Build, settings: &Settings) {
    println!("{} publishes to {}, with {:?}", publishing.name, subscribing.name, settings.flags);
    let (cluster, tap) = (Cluster::on_loopback(), Tap::open(loses));
    cluster.file("config", settings.config);
    let nodes = [(publishing, 0), (subscribing, 1)].map(|(build, node)| {
        cluster.node_of(&build.binary, &format!("--insecure --config config {}", tap.flags(node)))
    });
    Cluster::await_whole(&nodes);
    let subscriber = nodes[1].subscribe("a");
    let mut publisher = nodes[0].publisher(&format!("a {}", settings.flags));
    // Rumors hold several messages and parts of one, so that no two counters run together.
    let mut input = Vec::new();
    for lines in [&b"0\n1\n2\n3\n4"[..], &[b'x'; 3_000], LOST, b"last"] {
        let lines = [lines, b"\n"].concat();
        publisher.feed(&lines);
        input.extend(lines);
        assert_same(&subscriber, &input);
        thread::sleep(seconds(0.05));
    }
    publisher.finish();

    let mut overheard = Vec::new();
    eventually("the subscriber's node reports that the origin has closed", || {
        overheard = tap.packets().iter().flat_map(|packet| sections(packet)).collect();
        of_kind(&overheard, "report").any(|report| report.fields["flags"] & CLOSED != 0)
    });
    let messages: Vec<_> = input.split(|&byte| byte == b'\n').collect();
    check_fields(&overheard, &nodes, &messages[..messages.len() - 1], settings);
    assert_understood(publishing, &nodes[0]);
    assert_understood(subscribing, &nodes[1]);
}

fn of_kind<'a>(all: &'a [Section], kind: &'a str) -> impl Iterator<Item = &'a Section> {
    all.iter().filter(move |section| section.kind == kind)
}

fn check_fields(all: &[Section], nodes: &[Node; 2], messages: &[&[u8]], settings: &Settings) {
    let ids = nodes.each_ref().map(|node| u64::from_str_radix(&node.status().id, 16).unwrap());
    let port = u64::from(nodes[0].address().port());
    let rumors = || of_kind(all, "rumor");
    let head = 1 + rumors().map(|rumor| rumor.fields["index"]).max().unwrap();
    let lost = rumors().find(|rumor| rumor.rest.ends_with(LOST)).unwrap().fields["index"];
    let stamps: Vec<_> = of_kind(all, "request").map(|request| request.fields["stamp"]).collect();
    let asks_for_lost = |it: &Section| it.fields["first position"] / PARTS_MAX == lost;
    assert!(of_kind(all, "request").any(asks_for_lost), "no request for rumor {lost} in {all:?}");
    assert!(rumors().any(|rumor| rumor.fields.contains_key("parts")), "no rumor was split");

    for Section { kind, fields, rest } in all {
        // A field that the section lacks passes.
        let check = |name: &str, holds: &dyn Fn(u64) -> bool| {
            let right = fields.get(name).is_none_or(|&value| holds(value));
            assert!(right, "a {kind} has a wrong `{name}`: {fields:?}");
        };
        let closed = *kind != "rumor" && fields.get("flags").is_some_and(|it| it & CLOSED != 0);
        check("origin", &|origin| origin == ids[0]);
        check("step", &|step| step == FULL_STEP);
        check("lowest", &|step| step <= FULL_STEP);
        check("end", &|end| ids.contains(&end));
        check("stamp", &|stamp| stamps.contains(&stamp));
        check("deadline", &|deadline| deadline == settings.deadline_ms);
        check("remaining", &|remaining| remaining <= settings.deadline_ms);
        check("priority", &|priority| priority == settings.priority);
        check("declared rate", &|rate| rate == settings.declared_rate);
        check("port", &|value| value == port);
        check("run", &|run| run <= fields["index"]);
        check("part", &|part| part < fields["parts"]);
        check("head", &|value| if closed { value == head } else { value <= head });
        check("floor", &|floor| floor <= head);
        check("oldest", &|oldest| oldest <= fields["floor"]);
        check("room", &|bytes| bytes >= 1_000);
        if *kind == "beacon" && closed {
            check("sequence", &|sequence| sequence == messages.len() as u64);
        } else if *kind == "rumor" {
            // Both ages are rounded to milliseconds.
            check("age", &|age| age <= fields["origin's age"] + 1);
            check("sequence", &|sequence| (sequence as usize) < messages.len());
            let carried = messages[fields["sequence"] as usize..].iter();
            let carried = carried.take(fields["count"] as usize);
            // Each of the messages that are not split is short enough for a length of one byte.
            let packed: Vec<u8> =
                carried.flat_map(|it| [&[it.len() as u8], *it].concat()).collect();
            check("count", &|count| {
                if fields.contains_key("parts") { count == 1 } else { *rest == packed }
            });
        }
    }
}
