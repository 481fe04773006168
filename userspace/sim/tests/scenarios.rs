//! Reading scenario files, good and bad.

use gravicast_sim::scenario::{builtin, builtin_names};
use gravicast_sim::{Scenario, ScenarioError};
use proptest::prelude::*;

const GOOD: &str = r#"duration = "10s"

[[nodes]]
name = "source"
publish = [{ stream = "grid", rate = 100 }]

[[nodes]]
name = "subscribers"
count = 4
link = { loss = "10%", bandwidth = "100 Mbps" }
subscribe = [{ stream = "grid", share = 0.25 }]

[[events]]
at = "5s"
nodes = "subscribers/3"
do.pause = "1s"
"#;

fn error(from: &str, to: &str) -> ScenarioError {
    assert!(GOOD.contains(from));
    GOOD.replacen(from, to, 1).parse::<Scenario>().unwrap_err()
}

#[test]
fn every_built_in_scenario_reads() {
    for name in builtin_names() {
        let scenario: Scenario = builtin(name, 1).unwrap().parse().unwrap();
        assert!(!scenario.about.is_empty(), "{name}");
    }
}

#[test]
fn a_mistake_is_an_error_with_its_line() {
    for (from, to, line, hint) in [
        ("count = 4", "cuont = 4", 9, "`count`"),
        ("count = 4", "count = 0", 9, "from 1 to"),
        ("count = 4", "count = 4\nsite = 'far'", 8, "no route"),
        ("\"10s\"", "10", 1, "10s or 10ms"),
        ("\"10s\"", "\"0s\"", 1, "above zero"),
        ("\"10%\"", "1.5", 10, "from 0 to 1"),
        ("\"10%\"", "nan", 10, "from 0 to 1"),
        ("100 Mbps", "100M", 10, "ambiguous"),
        ("0.25", "0", 11, "more than 0"),
        ("rate = 100", "rate = -1", 5, "above zero"),
        ("rate = 100", "size = '2MiB'", 5, "up to 1MiB"),
        ("rate = 100", "start = '3s', stop = '2s'", 5, "after `start`"),
        ("\"grid\", rate", "\"grid.*\", rate", 5, "grid.*"),
        ("\"subscribers\"", "\"source\"", 8, "taken"),
        ("subscribers/3", "subscribers/4", 15, "no nodes are called"),
        ("do.pause", "do.nap", 16, "`pause`"),
        ("nodes = \"subscribers/3\"", "", 13, "needs `nodes`"),
        ("\"5s\"", "\"11s\"", 13, "after the end"),
        ("\n\n", "\n[tuning]\ncontroller = 'pid'\n", 3, "proportional"),
        ("pause = \"1s\"", "block = { to = 'sauce' }", 16, "no nodes are called"),
        ("pause = \"1s\"", "block = { for = '0s' }", 16, "above zero"),
        ("pause = \"1s\"", "block = { one_way = true }", 13, "needs `to`"),
        ("bandwidth = \"100 Mbps\"", "uplink = '1M'", 10, "ambiguous"),
        ("\n\n", "\nnetwork = { uplink = '1Mbit' }\n", 2, "a node's own link"),
        (
            "\n\n",
            "\n[[trunks]]\nbetween = ['a', 'b']\nlink = { uplink = '1Mbit' }\n",
            4,
            "own link",
        ),
        ("do.pause = \"1s\"", "trunks = 'all'\ndo.link.uplink = '1Mbit'", 13, "own link"),
        ("[[events]]", "[[events]", 13, "]"),
    ] {
        let error = error(from, to);
        assert!(error.line == line && error.message.contains(hint), "{to}: {error}");
    }
}

proptest! {
    #[test]
    fn a_damaged_file_is_read_or_refused_in_one_line(at in 0..GOOD.len(), cut in 0..8usize, new in ".{0,4}") {
        let text = [&GOOD[..at], &new, &GOOD[GOOD.len().min(at + cut)..]].concat();
        if let Err(error) = text.parse::<Scenario>() {
            prop_assert!(error.line <= text.lines().count() + 1 && !error.message.contains('\n'));
        }
    }

    #[test]
    fn every_seed_draws_a_scenario(seed: u64) {
        prop_assert!(builtin("faults", seed).unwrap().parse::<Scenario>().is_ok());
    }
}
