//! Membership and delivery through faults that users of similar systems have reported.

use std::time::Duration;

use gravicast_proto::{DropReason, NodeId};
use gravicast_sim::scenario::builtin_with;
use gravicast_sim::{HostId, Reading, Report, Scenario, World};

/// A source, which is also the seed, and `subscribers` full subscribers, at 5% loss.
fn cluster(subscribers: usize, seed: u64) -> World {
    let text = format!(
        r#"
        duration = "1h"
        sealed = true
        network = {{ loss = "5%", delay = "2ms", jitter = "1ms" }}
        [[nodes]]
        name = "source"
        publish = [{{ stream = "s", rate = 50, start = "3s" }}]
        [[nodes]]
        name = "subscribers"
        count = {subscribers}
        join = "source"
        subscribe = [{{ stream = "s" }}]
        "#
    );
    let mut world = World::new(&text.parse().unwrap(), seed);
    world.run_until(seconds(5.0));
    world
}

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

fn act(world: &mut World, event: &str, then_seconds: f64) {
    world.act(event).unwrap();
    world.run_for(seconds(then_seconds));
}

fn peers(world: &World, host: HostId) -> Vec<NodeId> {
    world.control(host).unwrap().peers().iter().map(|peer| peer.id).collect()
}

/// Checks that each node has every other running node in view, and no node that has stopped.
#[track_caller]
fn assert_one_cluster(world: &World) {
    let hosts = world.hosts("all");
    for &host in &hosts {
        let others = hosts.iter().filter(|&&other| other != host);
        let mut others: Vec<_> = others.map(|&other| world.node_id(other).unwrap()).collect();
        others.sort();
        assert_eq!(peers(world, host), others, "at {}", world.name(host));
    }
}

/// Checks that no promise was ever broken, and that each subscriber gets all that is published in
/// the next seconds.
#[track_caller]
fn assert_whole_from_now(world: &mut World) {
    let source = world.ledger().sources.len() - 1;
    let published = |world: &World| world.ledger().sources[source].published_at.len() as u64;
    let first = published(world);
    world.run_for(seconds(2.0));
    let end = published(world);
    world.run_for(seconds(2.0));
    assert!(end >= first + 90, "the publisher is held back");
    for reading in world.ledger().readings.iter().filter(|reading| reading.ended_at.is_none()) {
        let track = &reading.tracks[&source];
        assert!((first..end).all(|sequence| track.has(sequence)), "{}", world.name(reading.host));
    }
    assert_eq!(world.ledger().violations, []);
}

fn missed(world: &World) -> u64 {
    world.ledger().readings.iter().map(Reading::missed).sum()
}

#[test]
fn a_publisher_restarts_while_its_old_packets_are_in_flight() {
    for seed in 0..5 {
        let mut world = cluster(6, seed);
        // Packets from before the restart are released once the new node has begun at sequence 0.
        act(&mut world, "nodes = 'source', do.hold = { for = '1s', after = '3s' }", 0.5);
        act(&mut world, "nodes = 'source', do.restart = { after = '600ms' }", 6.0);
        assert_eq!(world.ledger().sources.len(), 2);
        assert_one_cluster(&world);
        assert_whole_from_now(&mut world);
    }
}

#[test]
fn a_node_that_restarts_fifty_times_is_in_each_view_once() {
    let mut world = cluster(6, 1);
    for restart in 0..50 {
        let event = format!(
            "nodes = 'subscribers/3', do.restart = {{ new_address = {} }}",
            restart % 5 == 0
        );
        act(&mut world, &event, 0.05 + f64::from(restart % 4) * 0.2);
    }
    world.run_for(seconds(10.0));
    assert_one_cluster(&world);
    assert_whole_from_now(&mut world);
    assert_eq!(missed(&world), 0);
}

#[test]
fn a_partition_that_outlasts_every_timeout_heals() {
    for split_seconds in [25.0, 300.0] {
        let mut world = cluster(8, 2);
        act(&mut world, "nodes = 'source', do.restart = { after = '2s' }", 8.0);
        act(
            &mut world,
            &format!("nodes = 'subscribers', pick = 4, do.partition = '{split_seconds}s'"),
            20.0,
        );
        assert_eq!(peers(&world, HostId(0)).len(), 4);
        world.run_for(seconds(split_seconds - 20.0 + 5.0));
        assert_one_cluster(&world);
        assert_whole_from_now(&mut world);
    }
}

#[test]
fn no_healthy_node_is_evicted_while_a_tenth_are_paused_or_starved() {
    let mut world = cluster(29, 3);
    let (healthy, sick) =
        (&world.hosts("all")[..27], "['subscribers/26', 'subscribers/27', 'subscribers/28']");
    // Starved of all but a twentieth of the time, and then stopped for longer than any timeout.
    for pause_ms in [1_900; 5].into_iter().chain([20_000]) {
        world.act(&format!("nodes = {sick}, do.pause = '{pause_ms}ms'")).unwrap();
        for _ in 0..=pause_ms / 100 {
            world.run_for(seconds(0.1));
            for host in world.hosts("all") {
                let known = peers(&world, host);
                let mut others = healthy.iter().filter(|&&other| other != host);
                assert!(others.all(|&other| known.contains(&world.node_id(other).unwrap())));
            }
        }
    }
    world.run_for(seconds(10.0));
    assert_one_cluster(&world);
    assert_whole_from_now(&mut world);
    let readings = world.ledger().readings.iter();
    assert!(readings.filter(|it| healthy.contains(&it.host)).all(|it| it.missed() == 0));
}

/// The protocol reads no wall clock. What is left to go wrong is clocks that disagree on a second.
#[test]
fn clocks_that_are_far_apart_and_drift_change_nothing() {
    let mut world = cluster(4, 4);
    act(&mut world, "nodes = 'subscribers/0', do.drift_ppm = 50000", 0.0);
    act(&mut world, "nodes = 'subscribers/1', do.drift_ppm = -50000", 300.0);
    act(&mut world, "nodes = 'subscribers/2', do.restart = {}", 3.0);
    assert_one_cluster(&world);
    assert_whole_from_now(&mut world);
    assert_eq!(missed(&world), 0);
}

#[test]
fn packets_held_past_the_deadline_deliver_nothing_and_start_no_wave() {
    for after_seconds in [7.0, 60.0] {
        let mut world = cluster(8, 5);
        let copies =
            |world: &World| world.counters().iter().map(|it| it.copies_sent.get()).sum::<u64>();
        let hold = format!("{{ for = '5s', after = '{after_seconds}s', replay = true }}");
        act(&mut world, &format!("nodes = 'all', do.hold = {hold}"), 5.0 + after_seconds - 1.5);
        let [before, at_release] = [(); 2].map(|()| {
            let start = copies(&world);
            world.run_for(seconds(1.0));
            copies(&world) - start
        });
        assert!(at_release < before * 5 / 4, "{before} copies, then {at_release}");
        let refused =
            [DropReason::Replayed, DropReason::Stale].map(|it| world.drops(HostId(1)).get(it));
        assert!(refused.iter().sum::<u64>() > 250);
        assert_whole_from_now(&mut world);
    }
}

#[test]
fn a_thousand_short_lived_publishers_leave_nothing_behind() {
    let mut world = cluster(6, 6);
    let cost = |world: &mut World| {
        let hosts = world.hosts("all");
        let sent =
            |world: &World| hosts.iter().map(|&host| world.traffic(host).sent_bytes).sum::<u64>();
        let start = sent(world);
        world.run_for(seconds(10.0));
        let memory: usize = hosts.iter().filter_map(|&host| world.memory_bytes(host)).sum();
        (memory as f64, (sent(world) - start) as f64)
    };
    let before = cost(&mut world);
    let spec = toml::from_str("stream = 's'\ncount = 3").unwrap();
    for publisher in 0..1_000 {
        world.publish(HostId(publisher % 7), &spec);
        world.run_for(seconds(0.01));
    }
    world.run_for(seconds(90.0));
    for reading in &world.ledger().readings {
        assert!((1..=1_000).all(|source| reading.tracks[&source].delivered == 3));
    }
    let after = cost(&mut world);
    // The store keeps spare buffers, up to half as many as the steady publisher has in use.
    assert!(after.0 < before.0 * 1.6 && after.1 < before.1 * 1.1, "{before:?}, then {after:?}");
    assert_eq!(world.ledger().violations, []);
}

fn run_edited(name: &str, edits: &[(&str, &str)]) -> Report {
    World::new(&builtin_with(name, edits).parse::<Scenario>().unwrap(), 1).finish()
}

/// `examples/churn.rs` runs this at full size.
#[test]
fn members_that_stay_get_their_share_through_churn_beyond_the_view() {
    let report =
        run_edited("churn", &[("count = 250", "count = 40"), ("\"1%\"\ndo", "\"3%\"\ndo")]);
    assert_eq!(report.violations, []);
    assert!(report.figure("worst_share_error") <= 0.01);
    assert!(report.figure("copies_per_delivery") <= 1.3);
}

/// `examples/lpbcast.rs` runs every setting.
#[test]
fn lpbcast_reaches_what_its_model_does_and_retrieval_brings_the_rest() {
    for (edit, reference, within) in [
        (("once = 4", "once = 4"), 0.978, 0.02),
        (("once = 4", "once = 3"), 0.932, 0.02),
        (("repair = false", "repair = true"), 1.0, 0.0),
    ] {
        let report = run_edited("lpbcast", &[edit]);
        let reach = report.figure("delivered") / report.figure("published") / 125.0;
        assert!((reach - reference).abs() <= within, "{edit:?}: {reach}");
    }
}
