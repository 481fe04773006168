//! Blocked pairs and slow uplinks, as seen at the hosts' ports.

use std::time::Duration;

use gravicast_sim::World;

/// A publisher and a subscriber, with `link` as the link of the node called `limited`.
fn pair(limited: &str, link: &str) -> World {
    let link = |name| if name == limited { link } else { "" };
    let text = format!(
        "duration = '20s'
        [[nodes]]
        name = 'a'
        link = {{ {} }}
        publish = [{{ stream = 's', rate = 500, size = 1000, never_wait = true }}]
        [[nodes]]
        name = 'b'
        link = {{ {} }}
        subscribe = [{{ stream = 's' }}]",
        link("a"),
        link("b")
    );
    let mut world = World::new(&text.parse().unwrap(), 1);
    world.run_until(Duration::from_secs(4));
    world
}

/// Runs for a second, and returns the bits that reached each host.
fn bits_received(world: &mut World) -> Vec<u64> {
    let hosts = world.hosts("all");
    let before: Vec<_> = hosts.iter().map(|&host| world.traffic(host).received_bytes).collect();
    world.run_for(Duration::from_secs(1));
    let after = hosts.iter().map(|&host| world.traffic(host).received_bytes);
    after.zip(before).map(|(after, before)| (after - before) * 8).collect()
}

/// Runs for a second, and returns whether anything reached each host.
fn reached(world: &mut World) -> Vec<bool> {
    bits_received(world).into_iter().map(|bits| bits > 0).collect()
}

#[test]
fn a_block_works_both_ways_until_it_ends() {
    let mut world = pair("", "");
    world.act("nodes = 'a', do.block = { to = 'b', for = '1001ms' }").unwrap();
    assert_eq!(reached(&mut world), [false, false]);
    assert_eq!(reached(&mut world), [true, true]);
}

#[test]
fn a_one_way_block_lets_the_other_way_pass() {
    let mut world = pair("", "");
    world.act("nodes = 'b', do.block = { to = 'a', one_way = true }").unwrap();
    assert_eq!(reached(&mut world), [false, true]);
}

#[test]
fn nodes_that_are_blocked_from_each_other_stay_so_and_reach_the_rest() {
    let mut world = pair("", "");
    world.act("nodes = 'all', pick = 1, do.block = {}").unwrap();
    assert_eq!(reached(&mut world), [true, true]);
    world.act("nodes = 'all', pick = 2, do.block = {}").unwrap();
    for _ in 0..10 {
        assert_eq!(reached(&mut world), [false, false]);
    }
}

#[test]
fn an_uplink_limits_only_what_its_node_sends() {
    let at_subscriber = |limited| bits_received(&mut pair(limited, "uplink = '1Mbit'"))[1];
    assert!((100_000..1_020_000).contains(&at_subscriber("a")));
    assert!(at_subscriber("b") > 4_000_000);
}
