//! Interests, plans, wildcards, admission and weights, in clusters that fit the view.

use std::num::NonZeroU32;

use super::*;
use crate::tuning::limits::SUBSCRIPTIONS_MAX;

fn is_ready(net: &Net, host: usize, publisher: PublisherId) -> bool {
    net.node(host).notices.contains(&Notice::PublisherReady(publisher))
}

#[test]
fn a_publisher_that_has_just_started_knows_every_subscriber_when_it_is_ready() {
    for seed in 0..100 {
        let mut net = Net::new(seed);
        net.loss = if seed % 2 == 0 { 0.2 } else { 0.0 };
        let mut net = net.grown(8, 3.0);
        (0..8).for_each(|host| _ = net.subscribe(host, ["grid.pmu", "grid.*"][host % 2], 1.0));
        net.start(8, &[0]);
        let publisher = net.publish(8, "grid.pmu");
        net.within(if net.loss > 0.0 { 3.5 } else { 0.02 }, |net| is_ready(net, 8, publisher));
        assert_eq!(net.node(8).members("grid.pmu").len(), 8, "seed {seed}");
    }
}

#[test]
fn a_member_that_starts_to_publish_tells_only_readers_and_later_wildcards_still_find_it() {
    for seed in 0..20 {
        let mut net = Net::new(seed).grown(20, 3.0);
        for (host, pattern) in [(0, "grid.pmu"), (1, "grid.pmu"), (2, "grid.*"), (3, "other.*")] {
            net.subscribe(host, pattern, 1.0);
        }
        net.run(1.0);
        let sent = |net: &Net| net.node(0).budget.sent_packets();
        let before = sent(&net);
        let publisher = net.publish(0, "grid.pmu");
        assert_eq!(sent(&net) - before, 2, "seed {seed}");
        net.within(0.02, |net| is_ready(net, 0, publisher));
        assert_eq!(net.node(0).members("grid.pmu").len(), 2);

        net.loss = 0.2;
        net.subscribe(4, "grid.>", 1.0);
        net.within(0.8, |net| net.node(0).members("grid.pmu").len() == 3);
    }
}

#[test]
fn a_wildcard_is_ready_only_once_a_publisher_that_was_news_to_it_knows_of_it() {
    let mut net = Net::new(1).grown(4, 3.0);
    net.subscribe(0, "grid.pmu", 1.0);
    net.run(1.0);
    net.publish(0, "grid.pmu");
    let ready = Notice::SubscriptionReady(net.subscribe(1, "grid.*", 1.0));
    let is_ready = |_| {
        net.run(0.000_01);
        net.node(1).notices.contains(&ready)
    };
    assert!((0..2_000).any(is_ready));
    assert_eq!(net.node(0).members("grid.pmu").len(), 1);
}

#[test]
fn a_publisher_with_nobody_to_wait_for_is_soon_ready() {
    let mut net = Net::new(1);
    net.start(0, &[0]);
    let alone = net.publish(0, "s");
    assert!(is_ready(&net, 0, alone));
    net.start(1, &[9]);
    let unanswered = net.publish(1, "s");
    net.within(2.0, |net| is_ready(net, 1, unanswered));
}

#[test]
fn plans_follow_shares_as_they_change() {
    let mut net = Net::new(2).grown(4, 1.0);
    let steps = |net: &Net| -> Vec<(f64, usize)> {
        let subgroups = net.node(0).plans[&stream_id("s")].subgroups.iter();
        subgroups.map(|group| (group.step.share().fraction(), group.members.len())).collect()
    };
    net.publish(0, "s");
    let ids = [(1, 1.0), (2, 0.25), (3, 0.23)].map(|(host, share)| net.subscribe(host, "s", share));
    net.within(0.01, |net| steps(net) == [(1.0, 1), (0.25, 2)]);
    assert_eq!(net.node(2).control.streams()[0].members, 4);

    net.call(2, |control, now| control.set_share(now, ids[1], Share::ALL)).unwrap();
    let demand = Event::Demand(stream_id("s"), ids[2], Share::from_fraction(0.05));
    net.call(3, |control, now| control.handle_event(now, demand));
    net.within(0.01, |net| steps(net) == [(1.0, 2), (0.05, 1)]);

    net.call(1, |control, now| control.unsubscribe(now, ids[0]));
    net.within(0.01, |net| steps(net) == [(1.0, 1), (0.05, 1)]);
    assert!(net.node(1).joined.is_empty() && net.node(1).control.streams().len() == 1);
    net.within(35.0, |net| net.node(1).control.streams().is_empty());
}

#[test]
fn a_wildcard_joins_streams_as_they_appear_and_leaves_them_when_they_end() {
    let mut net = Net::new(3).grown(2, 1.0);
    let early = net.publish(0, "grid.a");
    net.run(0.1);
    net.subscribe(1, "grid.*", 1.0);
    net.publish(0, "other.a");
    net.publish(0, "grid.b");
    net.publish(1, "grid.own");
    net.subscribe(0, "grid.unpublished", 1.0);
    net.run(0.1);
    let names = |net: &Net| -> Vec<String> {
        let streams = net.node(1).control.streams().into_iter();
        let joined = streams.filter(|s| net.node(1).joined.contains_key(&StreamId::of(&s.name)));
        joined.filter(|s| s.share == Share::ALL).map(|s| s.name.to_string()).collect()
    };
    assert_eq!(names(&net), ["grid.a", "grid.b", "grid.own"]);
    net.call(0, |control, now| control.handle_event(now, Event::PublisherGone(early)));
    net.within(25.0, |net| names(net) == ["grid.b", "grid.own"]);
}

#[test]
fn ten_thousand_streams_sync_through_loss_and_then_cost_no_packets() {
    let mut net = Net::new(4).grown(3, 5.0);
    let idle_packets = |net: &mut Net| {
        let before = net.sent_packets;
        net.run(20.0);
        net.sent_packets - before
    };
    let (idle, bytes) = (idle_packets(&mut net), net.node(0).control.memory_bytes());
    net.loss = 0.1;
    net.subscribe(1, "s.>", 1.0);
    let publishers: Vec<_> = (0..10_000).map(|n| net.publish(0, &format!("s.{n}"))).collect();
    net.within(10.0, |net| net.node(0).plans.values().all(|plan| plan.subgroups.len() == 1));
    net.loss = 0.0;
    net.run(5.0);
    assert!(idle_packets(&mut net) <= idle * 11 / 10);

    for publisher in publishers {
        net.call(0, |control, now| control.handle_event(now, Event::PublisherGone(publisher)));
    }
    net.run(60.0);
    assert!(net.running().all(|node| node.control.memory_bytes() < bytes + 2_000));
}

#[test]
fn interests_that_found_no_room_are_asked_for_again() {
    let mut net = Net::new(5).grown(1, 0.0);
    net.memory_bytes = 32 << 10;
    let mut net = net.grown(1, 1.0);
    (0..1_000).for_each(|n| _ = net.subscribe(0, &format!("s.{n}"), 1.0));
    net.run(1.0);
    let publisher = net.publish(1, "s.999");
    net.within(0.1, |net| is_ready(net, 1, publisher));
    assert_eq!(net.node(1).members("s.999").len(), 1);

    let refusal = (0..1_000).find_map(|n| {
        let (name, options) = (format!("t.{n}").parse().unwrap(), PublishOptions::default());
        net.call(1, |control, now| control.open_publisher(now, name, options)).err()
    });
    assert!(matches!(refusal, Some(Refusal::Memory { limit_bytes: 32_768, .. })));
    assert!(net.node(1).control.memory_bytes() <= 32 << 10);
}

#[test]
fn admission_refuses_what_the_cap_cannot_carry_with_the_numbers() {
    let mut net = Net::new(6).grown(1, 0.0);
    net.cap_bits = NonZeroU64::new(1_000_000);
    let mut net = net.grown(1, 1.0);
    let options = PublishOptions { declared_rate: NonZeroU32::new(10_000), ..Default::default() };
    let open =
        |control: &mut Control, now| control.open_publisher(now, "s".parse().unwrap(), options);
    assert!(net.call(1, open).is_err() && net.call(0, open).is_ok());
    net.run(0.1);

    let tenth = net.subscribe(1, "s", 0.1);
    let refusal = net.call(1, |control, now| control.set_share(now, tenth, Share::ALL));
    let (needed_bits, free_bits, cap_bits) = (5_760_000, 1_000_000, 1_000_000);
    assert_eq!(refusal, Err(Refusal::Bandwidth { needed_bits, free_bits, cap_bits }));

    (1..SUBSCRIPTIONS_MAX).for_each(|_| _ = net.subscribe(1, "s", 0.1));
    let one_more = net.call(1, |c, now| c.subscribe(now, "s".parse().unwrap(), Default::default()));
    assert_eq!(one_more, Err(Refusal::TooMany));
}

/// Has each member count, every second, 100 messages of which push brought `pushed`.
fn feed(net: &mut Net, duration_seconds: u32, pushed: u64, waits: u64) {
    for _ in 0..duration_seconds {
        for counters in net.running().filter_map(|node| node.joined.get(&stream_id("s"))) {
            counters.settled.add(100);
            counters.pushed.add(pushed);
            counters.waits.add(waits);
        }
        net.run(1.0);
    }
}

#[test]
fn one_leader_raises_a_starved_subgroups_weight_unless_the_stream_is_congested() {
    let mut net = Net::new(7);
    (net.tuning.push, net.tuning.repair) = (Push::Random, false);
    let mut net = net.grown(10, 1.0);
    (0..2).for_each(|host| _ = net.publish(host, "s"));
    (2..10).for_each(|host| _ = net.subscribe(host, "s", 0.5));
    net.run(0.1);
    let plan = |net: &Net, host: usize| net.node(host).plans[&stream_id("s")].clone();
    let initial = plan(&net, 5).subgroups[0].weight;
    feed(&mut net, 10, 30, 1);
    assert!(plan(&net, 5).subgroups[0].weight <= initial);
    feed(&mut net, 10, 30, 0);
    assert!(plan(&net, 5).subgroups[0].weight > initial * 1.1);
    assert_eq!(
        net.running().filter(|node| node.control.polls.due_at() != Instant::NEVER).count(),
        1
    );

    // A member that comes later gets them from whichever member's data it sees first.
    net.run(10.0);
    net.start(10, &[0]);
    net.subscribe(10, "s", 0.5);
    net.run(0.1);
    let differs = Event::WeightsDiffer(stream_id("s"), net.id(5));
    net.call(10, |control, now| control.handle_event(now, differs));
    net.run(0.1);
    let hashes: BTreeSet<_> = (0..11).map(|host| plan(&net, host).weights_hash).collect();
    assert!(hashes.len() == 1 && !hashes.contains(&0));
}
