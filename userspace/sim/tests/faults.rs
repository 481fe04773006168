//! The short fault search. `scripts/fault-search` is the long one.

use gravicast_sim::scenario::builtin;
use gravicast_sim::{Report, World};

const SEEDS: u64 = 40;

fn run(seed: u64) -> Report {
    World::new(&builtin("faults", seed).unwrap().parse().unwrap(), seed).finish()
}

#[test]
fn random_faults_break_no_promise() {
    for seed in 1..=SEEDS {
        let replay = format!("replay with: gravicast sim faults --seed {seed}");
        let report = std::panic::catch_unwind(|| run(seed)).unwrap_or_else(|_| panic!("{replay}"));
        assert!(report.violations.is_empty(), "{:#?}\n{replay}", report.violations);
        assert!(report.figure("delivered") > 0.0, "nothing was delivered; {replay}");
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
