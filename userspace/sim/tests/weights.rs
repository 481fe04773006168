//! Adaptive Gravitational Gossip on whole nodes.
//! `docs/design/papers/agg.md` has the full-length runs.

use gravicast_sim::scenario::builtin_with;
use gravicast_sim::{Report, World};

/// Runs a built-in scenario with some of its text replaced.
fn run(name: &str, edits: &[(&str, &str)]) -> Report {
    let report = World::new(&builtin_with(name, edits).parse().unwrap(), 1).finish();
    assert_eq!(report.violations, []);
    report
}

fn last_weight(report: &Report, subgroup: &str) -> f64 {
    report.series.weight[subgroup].iter().flatten().copied().next_back().unwrap()
}

#[test]
fn feedback_holds_shares_through_an_impulse_that_static_weights_do_not() {
    let error = |controller| {
        let tuning = format!("[tuning]\ncontroller = {controller:?}");
        let smaller = [("count = 20", "count = 6"), ("364s", "72s"), ("362s", "70s")];
        let sooner =
            [("123.5s", "20s"), ("143.5s", "40s"), ("243.5s", "70s"), ("[tuning]", &tuning)];
        run("agg-impulse", &[&smaller[..], &sooner].concat()).figure("share_error")
    };
    let [default, pi, fixed] = ["default", "pi", "static"].map(error);
    // At this size the default's error is 0.008 to 0.021, by the seed.
    assert!(default < 0.025 && pi < 0.03 && fixed > 2.0 * pi, "{default}, {pi}, {fixed}");
}

#[test]
fn a_clean_zone_does_not_pay_for_a_lossy_one() {
    for name in ["zones", "agg-zones"] {
        let (lossy, clean) = (run(name, &[]), run(name, &[("loss = \"30%\"", "loss = 0")]));
        let received = |report: &Report| -> f64 {
            let near = report.subgroups.iter().filter(|it| it.name.starts_with("clean"));
            near.map(|subgroup| subgroup.packets_received as f64).sum()
        };
        assert!(
            received(&lossy) <= 1.1 * received(&clean),
            "{name}: {}",
            received(&lossy) / received(&clean)
        );
        for subgroup in &lossy.subgroups {
            let gap = subgroup.share.unwrap() - subgroup.target.unwrap();
            assert!(gap.abs() <= 0.02, "{name}: {subgroup:?}");
        }
        if name == "agg-zones" {
            assert!(last_weight(&lossy, "lossy 50%") > 1.1 * last_weight(&lossy, "clean 50%"));
        }
    }
}

#[test]
fn divided_push_gives_extra_copies_to_a_lossy_zone_alone() {
    let lossy_hosts = "zone = \"lossy\"\nlink = { loss = \"30%\" }";
    let edits = [("loss = \"30%\"", "loss = 0"), ("zone = \"lossy\"", lossy_hosts), ("60s", "30s")];
    let report = run("zones", &edits);
    assert_eq!(last_weight(&report, "clean 100%"), 1.0);
    assert!(last_weight(&report, "lossy 100%") > 1.1);
}

#[test]
fn several_publishers_share_weights_that_outlive_their_leader() {
    // A round's rumors share a packet, so a member's share strays by two points over 30 s.
    let scenario = r#"
        duration = "200s"
        network = { loss = "30%" }
        measure = { from = "40s" }
        expect = { share_within = "4%" }
        tuning = { push = "random", repair = false, flow_control = false, rumor_messages_max = 1 }
        [[nodes]]
        name = "sources"
        count = 3
        publish = [{ stream = "grid", rate = 50, size = 8, deadline = "2s", start = "2s" }]
        [[nodes]]
        name = "most"
        count = 6
        subscribe = [{ stream = "grid", share = "75%" }]
        [[nodes]]
        name = "one"
        subscribe = [{ stream = "grid", share = "25%" }]
    "#;
    let mut world = World::new(&scenario.parse().unwrap(), 1);
    world.run_until(std::time::Duration::from_secs(20));
    let leader = world.hosts("sources").into_iter().min_by_key(|&host| world.node_id(host));
    world.apply(leader.as_slice(), gravicast_sim::scenario::Action::Crash);
    world.act("do.network = { loss = '10%' }").unwrap();
    assert_eq!(world.finish().violations, []);
}

#[test]
fn the_models_of_tcp_and_udp_are_quick_without_loss_and_suffer_under_it() {
    let smaller = [("count = 20", "count = 3"), ("364s", "42s"), ("362s", "40s")];
    let clean = run("agg-fanout", &smaller);
    for model in ["tcp", "udp"] {
        assert_eq!(clean.figure(&format!("{model}_model_share")), 1.0);
        assert_eq!(clean.figure(&format!("{model}_model_latency_mean_ms")), 4.0);
    }
    let lossy = run("agg-fanout-lossy", &smaller);
    assert!((lossy.figure("udp_model_share") - 0.9f64.powi(4)).abs() < 0.01);
    assert!(lossy.figure("tcp_model_latency_mean_ms") > lossy.figure("latency_mean_ms"));
    assert!(lossy.figure("share_error") < 0.03);
}
