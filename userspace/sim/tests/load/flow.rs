//! Flow control, with the experiments of Rodrigues et al.

use super::*;

/// The part of the messages published in some seconds that the worst subscription of `nodes` has.
fn delivery(world: &World, nodes: &str, over: Range<u64>) -> f64 {
    let source = &world.ledger().sources[0];
    let [from, until] =
        [over.start, over.end].map(|time| source.published_before(Instant::at(seconds(time))));
    let has = |it: &&Reading| (from..until).filter(|&n| it.tracks[&0].has(n)).count();
    readings(world, nodes).iter().map(has).min().unwrap_or(0) as f64 / (until - from) as f64
}

#[test]
fn at_a_tenth_lost_the_slowest_hundredth_is_repaired_within_two_milliseconds() {
    for rate in [5_000, 100_000] {
        let text = format!(
            r#"
            duration = "5s"
            network = {{ loss = "10%", delay = "80us" }}
            [[nodes]]
            name = "source"
            publish = [{{ stream = "grid", rate = {rate}, start = "3s", count = 10_000 }}]
            [[nodes]]
            name = "full"
            count = 8
            subscribe = [{{ stream = "grid" }}]
            "#
        );
        let p99 = finish(&mut world(&text, 1)).figure("latency_p99_ms");
        println!("a p99 of {p99} ms at {rate} a second");
        assert!(p99 < 2.0);
    }
}

#[test]
fn overload_collapses_without_control_and_is_whole_near_the_best_fixed_rate_with_it() {
    let off = text_of("overload-off");
    let collapsed = delivery(&run(&off), "small", 2..10);

    // Bisection for the highest rate that arrives whole without flow control.
    let (mut best, mut too_high) = (1_000, 3_000);
    while too_high - best > 50 {
        let rate = (best + too_high) / 2;
        let mut fixed = world(&off.replace("rate = 10_000", &format!("rate = {rate}")), 1);
        fixed.run_until(seconds(16));
        *if delivery(&fixed, "all", 0..15) == 1.0 { &mut best } else { &mut too_high } = rate;
    }

    let on = run(&text_of("overload"));
    let [held, freed] = [3..15, 17..20].map(|over| rates(&on, "grid", over)[0]);
    println!("off: {collapsed} arrives; best fixed rate: {best}; on: {held}, then {freed}");
    assert!(collapsed < 0.3 && (1_001..2_900).contains(&best));
    assert!(held >= 0.8 * f64::from(too_high) && freed >= 10_000.0);
    assert_eq!((delivery(&on, "small", 0..15), readings(&on, "small")[0].missed()), (1.0, 0));
    assert_whole(&on, "large");
}

#[test]
fn the_rate_follows_a_buffer_that_shrinks_and_grows() {
    let off = delivery(&run(&text_of("shrinking-buffer-off")), "shrinking", 7..11);
    let on = run(&text_of("shrinking-buffer"));
    let [before, during, after] = [3..6, 7..12, 14..18].map(|over| rates(&on, "grid", over)[0]);
    println!("off: {off} arrives; on: {before}, {during}, then {after} a second");
    assert!(off < 0.99 && during < before / 2.0 && before.min(after) > 9_500.0);
    // What was on its way when the buffer shrank may not have fitted.
    assert_eq!(delivery(&on, "all", 7..18), 1.0);
    assert_whole(&on, "large");
}

/// Publishers, three fast subscribers, and a fourth subscriber behind `link`.
fn with_slow_member(publish: &str, link: &str) -> String {
    format!(
        r#"
        duration = "20s"
        network = {{ delay = "500us" }}
        [[nodes]]
        name = "source"
        {publish}
        [[nodes]]
        name = "fast"
        count = 3
        subscribe = [{{ stream = "grid" }}]
        [[nodes]]
        name = "slow"
        link = {{ {link} }}
        subscribe = [{{ stream = "grid" }}]
        "#
    )
}

#[test]
fn publishers_that_start_apart_converge_to_fair_rates() {
    let publish = r#"count = 3
        stagger = "4s"
        publish = [{ stream = "grid", size = 640, start = "1s", stop = "16s" }]"#;
    let world = run(&with_slow_member(publish, r#"bandwidth = "20Mbit""#));
    let rates = rates(&world, "grid", 10..16);
    let sum: f64 = rates.iter().sum();
    println!("{rates:?} messages a second");
    assert!(rates.iter().all(|rate| (0.8..1.2).contains(&(3.0 * rate / sum))));
    assert!(sum * 640.0 * 8.0 > 0.7 * 20e6);
    assert_whole(&world, "slow");
}

#[test]
fn random_loss_is_not_taken_for_congestion() {
    let publish = r#"publish = [{ stream = "grid", size = 640, start = "1s", stop = "7s" }]"#;
    let [clean, lossy] = ["0%", "20%"].map(|loss| {
        let link = format!(r#"bandwidth = "30Mbit", loss = "{loss}""#);
        let world = run(&with_slow_member(publish, &link));
        assert_whole(&world, "slow");
        rates(&world, "grid", 3..7)[0]
    });
    println!("{clean} messages a second, and {lossy} at 20% loss");
    // The lost packets take their fifth of the link.
    assert!(lossy > 0.75 * 0.8 * clean);
}

#[test]
fn a_short_burst_starts_fast() {
    let publish = r#"publish = [{ stream = "grid", count = 10_000, size = 640, start = "2s" }]"#;
    let mut world = world(&with_slow_member(publish, r#"bandwidth = "1Gbit""#), 1);
    world.run_until(seconds(2));
    world
        .run_while(seconds(20), |it| it.ledger().readings.iter().any(|it| it.delivered() < 10_000));
    let took = world.now() - seconds(2);
    println!("6.4 MB took {took:?}, of which the link alone needs 56 ms");
    assert!(took < Duration::from_millis(125));
}

#[test]
fn a_source_that_never_waits_leaves_a_slow_member_a_counted_share() {
    let publish = r#"publish = [
        { stream = "grid", rate = 4_000, size = 640, start = "1s", stop = "11s", never_wait = true }
    ]"#;
    let world = run(&with_slow_member(publish, r#"bandwidth = "5Mbit""#));
    let share = delivery(&world, "slow", 1..11);
    println!("the slow member gets {share}, where its link carries 0.22");
    assert!(rates(&world, "grid", 2..11)[0] > 3_990.0 && share > 0.75 * 0.22);
    assert_whole(&world, "fast");
    assert_left_behind(&world, "slow");
}

#[test]
fn a_member_below_the_minimum_rate_is_left_behind() {
    for (declared, link) in [("", "500kbit"), (", declared_rate = 2_000", "4Mbit")] {
        let publish = format!(
            r#"publish = [{{ stream = "grid", rate = 2_000, size = 640, start = "1s", stop = "11s"{declared} }}]"#
        );
        let text = with_slow_member(&publish, &format!(r#"bandwidth = "{link}", queue = "32KiB""#));
        let world = run(&text);
        let rate = rates(&world, "grid", 5..11)[0];
        assert!(rate > 1_950.0, "{rate} a second beside a member at {link}");
        assert_whole(&world, "fast");
        assert_left_behind(&world, "slow");
    }
}

#[test]
fn memory_stays_flat_while_one_link_is_throttled_for_minutes() {
    let publish = r#"publish = [{ stream = "grid", rate = 300, size = 1_000, start = "1s" }]"#;
    let mut world =
        world(&with_slow_member(publish, r#"bandwidth = "300kbit", queue = "16KiB""#), 1);
    let mut peak = 0;
    while world.now() < seconds(120) {
        world.run_for(Duration::from_millis(100));
        let memory = world.hosts("all").into_iter().filter_map(|host| world.memory_bytes(host));
        peak = memory.fold(peak, usize::max);
    }
    let delivered = readings(&world, "fast")[0].delivered();
    println!("no node held over {peak} bytes, and the fast ones got {delivered} messages");
    // A deadline's worth is 2.6 MB, and more while the source catches up. The whole run is 36 MB.
    assert!(peak < 8 << 20 && delivered > 34_000);
    assert!(readings(&world, "fast").iter().all(|reading| reading.missed() == 0));
}
