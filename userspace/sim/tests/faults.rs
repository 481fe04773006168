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
