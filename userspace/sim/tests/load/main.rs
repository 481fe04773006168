//! Many streams, binding caps and slow members. With `--nocapture` the tests print their figures.

mod caps;
mod flow;
mod go;
mod subscribers;

use std::ops::Range;
use std::time::Duration;

use gravicast_proto::Instant;
use gravicast_sim::scenario::builtin;
use gravicast_sim::{Reading, Report, World};

fn world(text: &str, seed: u64) -> World {
    World::new(&text.parse().unwrap_or_else(|error| panic!("{error}")), seed)
}

fn text_of(name: &str) -> String {
    builtin(name, 1).expect("a built-in scenario").into_owned()
}

/// Runs to the end, and checks that no promise was broken.
fn finish(world: &mut World) -> Report {
    let report = world.finish();
    assert_eq!(report.violations, []);
    report
}

fn run(text: &str) -> World {
    let mut world = world(text, 1);
    finish(&mut world);
    world
}

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

/// The messages a second of each publisher on `stream`, over some seconds.
fn rates(world: &World, stream: &str, over: Range<u64>) -> Vec<f64> {
    let sources = world.ledger().sources.iter().filter(|it| it.stream.as_str() == stream);
    let [from, until] = [over.start, over.end].map(|time| Instant::at(seconds(time)));
    let counts = sources.map(|it| it.published_before(until) - it.published_before(from));
    counts.map(|count| count as f64 / (over.end - over.start) as f64).collect()
}

fn published(world: &World, stream: &str) -> u64 {
    let sources = world.ledger().sources.iter().filter(|it| it.stream.as_str() == stream);
    sources.map(|source| source.published_at.len() as u64).sum()
}

/// The subscriptions of a group of nodes.
fn readings<'a>(world: &'a World, nodes: &str) -> Vec<&'a Reading> {
    let hosts = world.hosts(nodes);
    let readings = world.ledger().readings.iter().filter(|it| hosts.contains(&it.host));
    let readings: Vec<_> = readings.collect();
    assert!(!readings.is_empty(), "{nodes} have no subscription");
    readings
}

/// Checks that each subscription of `nodes` has every message of its stream.
fn assert_whole(world: &World, nodes: &str) {
    for reading in readings(world, nodes) {
        let all = published(world, reading.pattern.as_str());
        assert!(all > 0);
        assert_eq!(
            (reading.delivered(), reading.missed()),
            (all, 0),
            "{nodes}: {}",
            reading.pattern
        );
    }
}

/// Checks that each subscription of `nodes` has lost messages, and was told exactly how many.
fn assert_left_behind(world: &World, nodes: &str) {
    for reading in readings(world, nodes) {
        assert!(reading.missed() > 0 && reading.delivered() > 0);
        assert_eq!(
            reading.delivered() + reading.missed(),
            published(world, reading.pattern.as_str())
        );
    }
}
