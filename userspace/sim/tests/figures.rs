//! The report's figures, in runs that are simple enough to work them out without the protocol.

use gravicast_sim::{Report, World};

/// 800 kbit/s of payload, to one subscriber behind 8 Mbit/s and one behind no limit.
const STEADY: &str = "
    duration = '10s'
    measure = { from = '4s' }
    [[nodes]]
    name = 'source'
    publish = [{ stream = 's', rate = 100, size = 1000, start = '2s' }]
    [[nodes]]
    name = 'limited'
    link = { bandwidth = '8Mbit' }
    subscribe = [{ stream = 's' }]
    [[nodes]]
    name = 'unlimited'
    subscribe = [{ stream = 's' }]
";

fn run(text: &str, events: &str) -> Report {
    World::new(&format!("events = [{events}]\n{text}").parse().unwrap(), 1).finish()
}

#[track_caller]
fn assert_near(report: &Report, name: &str, expected: f64, tolerance: f64) {
    let value = report.figure(name);
    assert!((value - expected).abs() <= tolerance, "{name} is {value}, not about {expected}");
}

#[test]
fn a_steady_stream_has_the_figures_that_its_rate_implies() {
    let report = run(STEADY, "");
    assert_near(&report, "link_fill", 0.1, 0.001);
    assert_near(&report, "overflow_fraction", 0.0, 0.0);
    assert_near(&report, "published_fraction", 1.0, 0.002);
    assert_near(&report, "longest_pause_ms", 10.0, 5.0);
    // The publisher sends each message once or twice, with headers.
    assert_near(&report, "publisher_bytes_per_byte", 1.75, 0.75);
}

#[test]
fn a_figure_is_absent_where_it_has_no_meaning() {
    let unpaced = STEADY.replace("rate = 100", "count = 100").replace("bandwidth", "uplink");
    let report = run(&unpaced, "");
    for name in ["link_fill", "published_fraction", "publisher_bytes_per_byte", "longest_pause_ms"]
    {
        assert!(!report.summary.contains_key(name), "{name}");
    }
}

#[test]
fn link_fill_follows_a_change_of_rate_and_leaves_out_stopped_nodes() {
    let faster = run(STEADY, "{ at = '3s', nodes = 'limited', do.link.bandwidth = '16Mbit' }");
    assert_near(&faster, "link_fill", 0.05, 0.001);
    assert_near(
        &run(STEADY, "{ at = '7.5s', nodes = 'limited', do = 'leave' }"),
        "link_fill",
        0.1,
        0.001,
    );
}

#[test]
fn a_pause_counts_only_in_the_measured_time_and_at_a_subscriber_that_stays() {
    let pause = |at| format!("{{ at = '{at}', nodes = 'limited', do.pause = '500ms' }}");
    assert_near(&run(STEADY, &pause("6s")), "longest_pause_ms", 500.0, 25.0);
    assert_near(&run(STEADY, &pause("3s")), "longest_pause_ms", 10.0, 5.0);
    let for_good = pause("6s").replace("500ms", "1h");
    assert_near(&run(STEADY, &for_good), "longest_pause_ms", 4_000.0, 25.0);
    let alone = STEADY.replace("name = 'unlimited'", "name = 'unlimited'\nstart = '1h'");
    let leaves = pause("6s") + ", { at = '9s', nodes = 'limited', do = 'leave' }";
    assert!(!run(&alone, &leaves).summary.contains_key("longest_pause_ms"));
}

#[test]
fn a_publisher_that_is_held_up_falls_short_and_one_that_crashes_does_not() {
    let held = run(STEADY, "{ at = '7s', nodes = 'source', do.pause = '1h' }");
    assert_near(&held, "published_fraction", 0.5, 0.005);
    let crashed = run(STEADY, "{ at = '7s', nodes = 'source', do = 'crash' }");
    assert_near(&crashed, "published_fraction", 1.0, 0.005);
}

#[test]
fn overflow_is_the_part_of_the_packets_that_found_a_queue_full() {
    let narrow = "{ at = '5s', nodes = 'limited', do.link = { bandwidth = '100kbit', queue = 1 } }";
    let report = run(&STEADY.replace("from = '4s'", "from = '0s'"), narrow);
    let expected = report.figure("packets_queue_full") / report.figure("packets_sent");
    assert_near(&report, "overflow_fraction", expected, 0.002);
}
