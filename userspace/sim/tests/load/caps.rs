//! Streams under one bandwidth cap.

use super::*;

/// A source and three subscribers, all capped at 20 Mbit/s, with `publish` on the source.
fn capped(publish: &str, streams: [&str; 2]) -> String {
    let [first, second] = streams;
    format!(
        r#"
        duration = "12s"
        [[nodes]]
        name = "source"
        max_bandwidth = "20Mbit"
        publish = [{publish}]
        [[nodes]]
        name = "subscribers"
        count = 3
        max_bandwidth = "20Mbit"
        subscribe = [{{ stream = "{first}" }}, {{ stream = "{second}" }}]
        "#
    )
}

/// The longest that a message of the first node's `stream` waits for any subscriber, up to 8 s.
fn worst_delay(world: &mut World, stream: &str) -> Duration {
    let mut worst = Duration::ZERO;
    while world.now() < seconds(8) {
        world.run_for(Duration::from_millis(5));
        let ledger = world.ledger();
        let Some(source) = ledger.sources.iter().find(|it| it.stream.as_str() == stream) else {
            continue;
        };
        for reading in ledger.readings.iter().filter(|it| it.pattern.as_str() == stream) {
            let waiting = source.published_at.get(reading.delivered() as usize);
            worst = worst.max(waiting.map_or(worst, |at| world.now() - at.uptime()));
        }
    }
    worst
}

#[test]
fn a_hot_stream_fills_the_cap_and_does_not_starve_a_quiet_one() {
    let publish = r#"{ stream = "hot", start = "1s", stop = "8s" },
                     { stream = "quiet", rate = 1, start = "1s", stop = "8s" }"#;
    let mut world = world(&capped(publish, ["hot", "quiet"]), 1);
    let delay = worst_delay(&mut world, "quiet");
    let report = finish(&mut world);
    let payload_bits = rates(&world, "hot", 2..8)[0] * 64.0 * 8.0;
    println!("{payload_bits} bit/s of payload; the quiet stream waits up to {delay:?}");
    assert!(payload_bits > 8e6 && delay < Duration::from_millis(50));
    assert!(report.figure("copies_per_delivery") < 1.05);
    assert_whole(&world, "subscribers");
}

#[test]
fn the_cap_holds_in_every_second_and_membership_survives_it() {
    let publish = r#"{ stream = "a", start = "1s" },
                     { stream = "b", start = "1s", rate = 60_000, never_wait = true }"#;
    let text = capped(publish, ["a", "b"]) + "[network]\nloss = \"10%\"";
    let (mut world, mut before) = (world(&text, 1), [0; 4]);
    for second in 1..=9 {
        world.run_until(seconds(second));
        for host in world.hosts("all") {
            let sent = world.traffic(host).sent_bytes;
            let bits = 8 * (sent - std::mem::replace(&mut before[host.0], sent));
            assert!(bits <= 21_000_000, "{bits} bits in second {second}");
            assert!(host.0 > 0 || second < 3 || bits > 19_000_000, "the cap does not bind");
            assert_eq!(world.control(host).unwrap().peers().len(), 3);
        }
    }
}

#[test]
fn priorities_share_the_cap_in_proportion() {
    let publish = r#"{ stream = "low", start = "1s", stop = "8s" },
                     { stream = "high", start = "1s", stop = "8s", priority = 3 }"#;
    let world = run(&capped(publish, ["low", "high"]));
    let ratio = rates(&world, "high", 3..8)[0] / rates(&world, "low", 3..8)[0];
    println!("priority 3 gets {ratio} times what priority 1 does");
    assert!((2.7..3.3).contains(&ratio));
    assert_whole(&world, "subscribers");
}

#[test]
fn a_burst_that_cannot_wait_costs_another_stream_nothing() {
    let publish = r#"{ stream = "steady", rate = 2_000, start = "1s", stop = "8s" },
                     { stream = "burst", count = 500_000, start = "3s", never_wait = true }"#;
    let mut world = world(&capped(publish, ["steady", "burst"]), 1);
    let delay = worst_delay(&mut world, "steady");
    finish(&mut world);
    println!("the steady stream waits up to {delay:?}");
    assert!(delay < Duration::from_millis(50) && rates(&world, "steady", 3..5)[0] > 1_990.0);
    for reading in readings(&world, "subscribers") {
        let all = published(&world, reading.pattern.as_str());
        assert_eq!(reading.delivered() + reading.missed(), all);
        assert_eq!(reading.missed() > 0, reading.pattern.as_str() == "burst");
    }
}

#[test]
fn admission_refuses_what_the_cap_cannot_carry_and_gives_the_numbers() {
    let world = run(r#"
        duration = "4s"
        [[nodes]]
        name = "source"
        max_bandwidth = "20Mbit"
        publish = [
            { stream = "first", rate = 10, declared_rate = 10_000, start = "1s" },
            { stream = "second", rate = 10, declared_rate = 10_000, start = "1.5s" },
        ]
        [[nodes]]
        name = "thin"
        max_bandwidth = "2Mbit"
        subscribe = [
            { stream = "first", start = "2s" },
            { stream = "first", share = "25%", start = "2.5s" },
        ]
    "#);
    let refusals = &world.ledger().refusals;
    println!("{refusals:#?}");
    let [publisher, subscriber] = &refusals[..] else { panic!("{refusals:?}") };
    assert!(
        ["source/0 on second", "11520000", "8480000", "20000000"]
            .iter()
            .all(|it| publisher.contains(it))
    );
    assert!(["thin/0 on first", "5760000", "2000000"].iter().all(|it| subscriber.contains(it)));
    assert_eq!(readings(&world, "thin").len(), 1);
}

#[test]
fn a_node_receives_little_more_than_its_own_of_ten_streams() {
    let world = run(r#"
        duration = "7s"
        [[nodes]]
        name = "source"
        publish = [{ stream = "s{n}", streams = 10, rate = 100, count = 500, size = 1000, start = "1s" }]
        [[nodes]]
        name = "subscribers"
        count = 10
        subscribe = [{ stream = "s{node}" }]
    "#);
    assert_whole(&world, "subscribers");
    for host in world.hosts("subscribers") {
        // All ten streams would make this more than 10.
        let per_byte = world.traffic(host).received_bytes as f64 / 500e3;
        assert!(per_byte < 1.5, "{per_byte} bytes received for each byte wanted");
    }
}
