//! Scenario files keep their meaning, and `sim` keeps its scenarios and the keys of its JSON.
//!
//! The simulator's figures change with the protocol, so no figure is recorded. A sample scenario
//! states what must hold for any protocol, in comments of two forms:
//!
//! - `#= PATH LEAST MOST` bounds the figure at that path in the JSON.
//! - `#= same-as FILE` demands the report of another scenario. One file leaves out the defaults and
//!   the other writes them out, so the reports differ once a default or a unit changes.

use std::fs;
use std::path::Path;

use serde_json::Value;

use super::facts::{Facts, check};
use crate::release::releases::Build;
use crate::support::{Process, output_of};

#[test]
fn scenario_files_mean_the_same() {
    check("scenarios", |release, build| {
        let mut facts = Facts::default();
        for row in output_of(&mut build.command("sim --list")).lines().skip(1) {
            facts.add(format!("scenario {}", row.split(' ').next().unwrap()), "present");
        }
        for file in release.files("scenarios") {
            let report = run(build, &file);
            for line in fs::read_to_string(&file).unwrap().lines() {
                line.strip_prefix("#= ")
                    .inspect(|claim| assert_holds(build, &file, &report, claim));
            }
            facts.add_types("sim ", &without_incidental_keys(report));
        }
        facts
    });
}

/// A scenario's report, with the file's name left out. The run need not keep its promises.
fn run(build: &Build, file: &Path) -> Value {
    let mut process = Process::spawn(build.command("sim --json").arg(file));
    process.wait();
    let report = serde_json::from_slice(&process.stdout());
    let mut report: Value = report.unwrap_or_else(|_| panic!("{file:?} does not run"));
    if let Some(Value::String(name)) = report.get_mut("scenario") {
        name.clear();
    }
    report
}

fn assert_holds(build: &Build, file: &Path, report: &Value, claim: &str) {
    let name = file.file_name().unwrap();
    match claim.split(' ').collect::<Vec<_>>()[..] {
        ["same-as", other] => {
            let same = run(build, &file.with_file_name(other)) == *report;
            assert!(same, "{name:?} and {other:?} differ, so a default or a unit has changed");
        }
        [path, least, most] => {
            let figure = report.pointer(&format!("/{path}")).and_then(Value::as_f64);
            let bounds = least.parse().unwrap()..=most.parse().unwrap();
            let holds = figure.is_some_and(|figure| bounds.contains(&figure));
            assert!(holds, "in {name:?}, {path} is {figure:?} and not in {bounds:?}");
        }
        _ => panic!("{name:?} has a claim of no known form: {claim}"),
    }
}

/// Leaves out the counts that a report has only when the protocol happens to cause such a drop.
/// Also gives one name to all the series that are named after a scenario's subgroups.
fn without_incidental_keys(mut report: Value) -> Value {
    if let Some(summary) = report["summary"].as_object_mut() {
        summary.retain(|key, _| {
            let caused_by_protocol = key.starts_with("drops_") && key != "drops_other_cluster";
            !caused_by_protocol && key != "packets_queue_full" && key != "packets_too_large"
        });
    }
    for key in ["share", "target", "weight"] {
        if let Some(series) = report["series"][key].as_object_mut() {
            let values = series.values().filter_map(Value::as_array).flatten().cloned().collect();
            *series = [("NAME".to_owned(), values)].into_iter().collect();
        }
    }
    report
}
