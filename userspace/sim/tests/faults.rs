//! The short fault search. `scripts/fault-search` is the long one.

use gravicast_sim::scenario::builtin;
use gravicast_sim::{Promise, Report, World};

const SEEDS: u64 = 100;

/// Later seeds with rare faults: a member that is cut off while the origin is not its contact, a report
/// on an outdated route, and weak relays that no other subscriber hears.
const RARE_SEEDS: [u64; 3] = [1_920, 6_434, 9_114];

fn run(seed: u64) -> Report {
    World::new(&builtin("faults", seed).unwrap().parse().unwrap(), seed).finish()
}

#[test]
fn random_faults_break_no_promise() {
    let mut failures = String::new();
    for seed in (1..=SEEDS).chain(RARE_SEEDS) {
        let replay = format!("gravicast sim faults --seed {seed}");
        let report = std::panic::catch_unwind(|| run(seed)).unwrap_or_else(|_| panic!("{replay}"));
        if let Some(violation) = report.violations.first() {
            failures += &format!("{replay}: {violation}\n");
        }
        assert!(report.figure("delivered") > 0.0, "{replay}: nothing was delivered");
    }
    assert!(failures.is_empty(), "{failures}");
}

#[test]
fn the_short_search_draws_each_kind_of_fault() {
    let texts: Vec<_> = (1..=SEEDS).map(|seed| builtin("faults", seed).unwrap()).collect();
    for mark in [
        "No subscriber reaches another",
        "ms\", one_way = false",
        "ms\", one_way = true",
        "bandwidth = \"256kbit\"",
        "uplink = \"500kbit\"",
        "queue = \"4KiB\"",
        "stream = \"brief\"",
        "whole_from",
        "do.partition",
        "do.restart",
    ] {
        assert!(texts.iter().any(|text| text.contains(mark)), "no scenario has {mark}");
    }
}

#[test]
fn a_seed_replays_its_run() {
    assert_eq!(run(2), run(2));
}

/// With this many contacts, the routine check of paths comes round only after the deadline.
#[test]
fn paths_that_shrink_under_heavy_loss_cost_no_message() {
    let scenario = r#"
        duration = "14s"
        network = { loss = "30%", delay = "1ms", jitter = "5ms" }
        expect = { full = "whole" }
        events = [{ at = "4s", nodes = "all", pick = "40%", do.link = { mtu = 1280 } }]
        [[nodes]]
        name = "source"
        publish = [{ stream = "s", rate = 30, size = "0..4000", start = "2s", stop = "8s" }]
        [[nodes]]
        name = "subscribers"
        count = 30
        subscribe = [{ stream = "s" }]
    "#;
    for seed in 1..=3 {
        let report = World::new(&scenario.parse().unwrap(), seed).finish();
        assert!(report.violations.is_empty(), "seed {seed}: {:#?}", report.violations);
        assert!(report.figure("packets_too_large") > 0.0);
    }
}

/// The promises that break when a subscriber is cut off from 4 s to 7 s, which is longer than the
/// deadline.
fn broken_after_an_outage(expect: &str) -> Vec<Promise> {
    let scenario = format!(
        "duration = '14s'
        expect = {{ {expect} }}
        events = [{{ at = '4s', nodes = 'subscriber', do.partition = '3s' }}]
        [[nodes]]
        name = 'source'
        publish = [{{ stream = 's', rate = 30, start = '2s', deadline = '500ms' }}]
        [[nodes]]
        name = 'subscriber'
        subscribe = [{{ stream = 's' }}]"
    );
    let report = World::new(&scenario.parse().unwrap(), 1).finish();
    report.violations.iter().map(|violation| violation.promise).collect()
}

#[test]
fn whole_from_excuses_only_earlier_losses() {
    assert_eq!(broken_after_an_outage("whole_from = '11s'"), []);
    assert_eq!(broken_after_an_outage("whole_from = '5s'"), [Promise::Whole]);
    assert_eq!(broken_after_an_outage("full = 'whole', whole_from = '11s'"), [Promise::Whole]);
}
