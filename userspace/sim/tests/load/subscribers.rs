//! Subscriptions that stall, limit their rate or overlap.

use super::*;

#[test]
fn a_subscriber_that_stops_loses_only_its_own_messages() {
    let world = run(r#"
        duration = "14s"
        [[nodes]]
        name = "source"
        publish = [{ stream = "grid", rate = 5_000, size = 640, start = "1s", stop = "9s" }]
        [[nodes]]
        name = "host"
        memory = "16MiB"
        subscribe = [{ stream = "grid" }, { stream = "grid", pace = 0.01, buffer = 1_000 }]
    "#);
    assert!((2..9).all(|second| rates(&world, "grid", second..second + 1)[0] > 4_950.0));
    let mut readings = readings(&world, "host");
    readings.sort_by_key(|reading| reading.delivered());
    assert!(readings[0].delivered() <= 1_001);
    assert_eq!(readings[1].delivered(), published(&world, "grid"));
}

#[test]
fn a_subscriber_that_comes_back_is_told_its_loss() {
    let world = run(r#"
        duration = "14s"
        events = [{ at = "2s", nodes = "stalled", do.stall = "8s" }]
        [[nodes]]
        name = "source"
        publish = [{ stream = "grid", rate = 1_000, start = "1s", stop = "12s" }]
        [[nodes]]
        name = "stalled"
        subscribe = [{ stream = "grid", buffer = 100 }]
    "#);
    assert_left_behind(&world, "stalled");
}

#[test]
fn a_subscriber_above_the_minimum_rate_sets_the_pace_and_loses_nothing() {
    let world = run(r#"
        duration = "14s"
        [[nodes]]
        name = "source"
        publish = [{ stream = "grid", size = 640, start = "1s", stop = "10s" }]
        [[nodes]]
        name = "slow"
        memory = "8MiB"
        subscribe = [{ stream = "grid", pace = 2_000, buffer = 500 }]
    "#);
    assert_whole(&world, "slow");
    let rate = rates(&world, "grid", 3..10)[0];
    assert!((1_800.0..2_200.0).contains(&rate), "{rate}");
}

#[test]
fn five_a_second_come_while_the_source_varies_a_hundredfold() {
    let mut world = world(
        r#"
        duration = "41s"
        [[nodes]]
        name = "source"
        publish = [
            { stream = "grid", rate = 50, start = "1s" },
            { stream = "grid", rate = 4_950, start = "11s", stop = "21s" },
            { stream = "grid", rate = 450, start = "31s" },
        ]
        [[nodes]]
        name = "dashboard"
        subscribe = [{ stream = "grid", max_rate = 5 }]
        "#,
        1,
    );
    let (host, mut before) = (world.hosts("dashboard")[0], (0, 0));
    for end in [11, 21, 31, 41] {
        world.run_until(seconds(end));
        let now =
            (readings(&world, "dashboard")[0].delivered(), world.traffic(host).received_bytes);
        let (messages, bytes) = (now.0 - before.0, now.1 - before.1);
        println!("{messages} messages in {bytes} bytes in the ten seconds to {end}");
        assert!((43..=56).contains(&messages));
        // The fastest source publishes 3.2 MB in that time.
        assert!(bytes < 400_000);
        before = now;
    }
    finish(&mut world);
}

#[test]
fn a_wildcard_and_an_exact_name_on_one_node_each_get_their_own_share() {
    let world = run(r#"
        duration = "13s"
        [[nodes]]
        name = "source"
        publish = [
            { stream = "grid.a", rate = 1_000, count = 10_000, size = 800, start = "1s" },
            { stream = "grid.late", rate = 1_250, count = 10_000, size = 800, start = "3s" },
            { stream = "other.a", rate = 10, start = "1s" },
        ]
        [[nodes]]
        name = "host"
        subscribe = [{ stream = "grid.*", share = "1%" }, { stream = "grid.a", share = "10%" }]
    "#);
    for reading in readings(&world, "host") {
        let (streams, wanted) =
            if reading.pattern.exact().is_some() { (1, 940..1_060) } else { (2, 70..130) };
        assert_eq!(reading.tracks.len(), streams);
        for track in reading.tracks.values() {
            assert!(wanted.contains(&track.delivered), "{}: {}", reading.pattern, track.delivered);
        }
    }
}
