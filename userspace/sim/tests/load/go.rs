//! The experiments of Vigfusson et al., and GO under what a real node meets.

use gravicast_sim::scenario::websphere;

use super::*;

#[test]
fn six_nodes_are_no_further_behind_than_in_the_paper() {
    let behind = |name, seed| finish(&mut world(&text_of(name), seed)).figure("messages_behind");
    for seed in 1..=3 {
        let [go, random, one] =
            ["go-six", "go-six-random", "go-six-one-rumor"].map(|name| behind(name, seed));
        println!("seed {seed}: GO {go}, random stacking {random}, one rumor {one}");
        // The paper has 11.5. Without detours, one packet a round to each of five neighbours in
        // turn would leave 0 + 1 + 2 + 3 + 4 waiting.
        assert!(go < 10.0 && 10.0 * go < random && 2.0 * random < one);
    }
}

#[test]
fn the_websphere_shape_takes_far_fewer_packets_and_loses_nothing() {
    let text = websphere(24, 1);
    let mut stacked = world(&text, 1);
    let go = finish(&mut stacked).figure("packets_sent");
    assert_whole(&stacked, "all");
    let independent = finish(&mut world(&text.replace("\"utility\"", "\"independent\""), 1));
    let independent = independent.figure("packets_sent");
    println!("{go} packets against {independent}");
    assert!(independent >= 3.9 * go);
}

const BURST: &str = r#"
    duration = "14s"
    tuning = { push = { stacked = "utility" }, repair = false, flow_control = false, rounds = 50, adaptive = true }
    [[nodes]]
    name = "source"
    publish = [{ stream = "grid", rate = 500, count = 500, size = 1000, start = "2s" }]
    [[nodes]]
    name = "subscribers"
    count = 12
    subscribe = [{ stream = "grid" }]
"#;

#[test]
fn a_burst_is_lost_at_a_fixed_rate_and_carried_at_one_that_adapts() {
    assert_whole(&run(BURST), "subscribers");
    let fixed = finish(&mut world(&BURST.replace("adaptive = true", "adaptive = false"), 1));
    assert!(fixed.figure("delivered") < 0.5 * 12.0 * 500.0);
}

#[test]
fn with_repair_it_keeps_every_promise_through_loss_a_cap_and_a_small_path() {
    let world = run(r#"
        duration = "14s"
        tuning = { push = { stacked = "utility" } }
        network = { loss = "10%" }
        expect = { full = "whole", share_within = "5%" }
        [[nodes]]
        name = "source"
        max_bandwidth = "4Mbit"
        publish = [{ stream = "grid", rate = 150, count = 600, size = "0..3000", start = "2s" }]
        [[nodes]]
        name = "full"
        count = 4
        subscribe = [{ stream = "grid" }]
        [[nodes]]
        name = "narrow"
        link = { mtu = 1280 }
        subscribe = [{ stream = "grid" }]
        [[nodes]]
        name = "half"
        count = 2
        subscribe = [{ stream = "grid", share = "50%" }]
    "#);
    assert_whole(&world, "full");
    assert_whole(&world, "narrow");
}
