//! Runs the scenario `lpbcast` at each size, fanout and view, and with and without retrieval and
//! each purge. It prints a table, and fails if a reach is more than 0.02 from its reference.
//!
//! `cargo run --release -p gravicast-sim --example lpbcast`

use std::error::Error;

use gravicast_sim::World;
use gravicast_sim::scenario::builtin_with;

/// A piece of the scenario's text, and what takes its place.
type Edit = (&'static str, &'static str);

const RETRIEVAL: Edit = ("repair = false", "repair = true");
const RANDOM_VIEWS: Edit = ("purge_by_frequency = true", "purge_by_frequency = false");
const RANDOM_BUFFERS: Edit = ("purge_by_age = true", "purge_by_age = false");

/// A buffer that holds about half a second of the load that goes with it.
const SMALL_BUFFER: Edit = ("64MiB", "128KiB");
const LOAD: Edit = ("rate = 2,", "rate = 20, size = 1000,");

/// The references are from a model with synchronous rounds and uniformly random views.
const RUNS: &[(&str, &[Edit], Option<f64>)] = &[
    ("125 nodes, fanout 4, view 20", &[], Some(0.978)),
    ("250 nodes", &[("count = 115", "count = 240")], Some(0.978)),
    ("500 nodes", &[("count = 115", "count = 490")], Some(0.976)),
    ("Fanout 3", &[("once = 4", "once = 3")], Some(0.932)),
    ("Fanout 5", &[("once = 4", "once = 5")], Some(0.993)),
    ("Fanout 6", &[("once = 4", "once = 6")], Some(0.998)),
    ("View 10", &[("view = 20", "view = 10")], Some(0.978)),
    ("View 30", &[("view = 20", "view = 30")], Some(0.979)),
    ("Views purged at random", &[RANDOM_VIEWS], None),
    ("Retrieval", &[RETRIEVAL], None),
    ("Retrieval, views purged at random", &[RETRIEVAL, RANDOM_VIEWS], None),
    ("Small buffer", &[SMALL_BUFFER, LOAD], None),
    ("Small buffer, purged at random", &[SMALL_BUFFER, LOAD, RANDOM_BUFFERS], None),
    ("Small buffer, retrieval", &[SMALL_BUFFER, LOAD, RETRIEVAL], None),
    (
        "Small buffer, purged at random, retrieval",
        &[SMALL_BUFFER, LOAD, RANDOM_BUFFERS, RETRIEVAL],
        None,
    ),
];

fn main() -> Result<(), Box<dyn Error>> {
    println!(
        "| Setting | Reach | Reference | Worst node | Copies | p50, ms |\n|---|---|---|---|---|---|"
    );
    let mut all_near = true;
    for &(name, edits, reference) in RUNS {
        let mut world = World::new(&builtin_with("lpbcast", edits).parse()?, 1);
        let report = world.finish();
        let nodes = world.hosts("all").len() as f64;
        let reach = report.figure("delivered") / report.figure("published") / nodes;
        all_near &= reference.is_none_or(|reference| (reach - reference).abs() <= 0.02);
        println!(
            "| {name} | {reach:.3} | {} | {:.3} | {:.2} | {:.0} |",
            reference.map_or(String::new(), |reference| reference.to_string()),
            1.0 - report.figure("worst_share_error"),
            report.figure("copies_per_delivery"),
            report.figure("latency_p50_ms"),
        );
    }
    if all_near { Ok(()) } else { Err("a reach is more than 0.02 from its reference".into()) }
}
