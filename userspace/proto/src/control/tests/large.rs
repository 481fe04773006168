//! Clusters that have outgrown the view.

use super::*;

/// The fraction of the stream's members whose plan has their next two successors in their subgroup.
fn ring_health(net: &Net, name: &str) -> f64 {
    let subgroup = |node: &Node| Some(node.control.streams.me_in(stream_id(name))?.subgroup);
    let mut members: Vec<_> =
        net.running().filter_map(|node| Some((subgroup(node)?, node))).collect();
    members.sort_by_key(|(subgroup, node)| (*subgroup, node.id));
    let mut right = 0;
    for ring in members.chunk_by(|one, other| one.0 == other.0) {
        for (at, (_, node)) in ring.iter().enumerate() {
            let known = node.members(name);
            let mut next = (1..=2).map(|step| ring[(at + step) % ring.len()].1.id);
            right += usize::from(next.all(|id| id == node.id || known.contains(&id)));
        }
    }
    right as f64 / members.len() as f64
}

#[test]
fn three_members_among_thousands_find_each_other_though_directory_nodes_crash() {
    let mut net = Net::new(1);
    (net.loss, net.tuning.view) = (0.05, 16);
    let mut net = net.grown(2_000, 10.0);
    for n in 0..10 {
        let (name, hosts) = (format!("s{n}"), [100 + n, 900 + n, 1_900 + n]);
        hosts[1..].iter().for_each(|&host| _ = net.subscribe(host, &name, 1.0));
    }
    net.run(2.0);
    for n in 0..10 {
        let place = NodeId(stream_id(&format!("s{n}")).0);
        let distance = |node: &&mut Option<Node>| {
            node.as_ref().map_or(u64::MAX, |node| crate::control::ring::apart(node.id, place))
        };
        *net.nodes[1_000..1_900].iter_mut().min_by_key(distance).unwrap() = None;
        net.publish(100 + n, &format!("s{n}"));
    }
    net.within(8.0, |net| {
        let knows = |host: usize, n: usize, count| {
            net.node(host + n).members(&format!("s{n}")).len() == count
        };
        (0..10).all(|n| knows(100, n, 2) && knows(900, n, 1) && knows(1_900, n, 1))
    });
    let tables = || net.running().map(|node| node.contacts.len());
    let (mean, most) = (tables().sum::<usize>() / 2_000, tables().skip(1).max().unwrap());
    assert!(mean <= 2 * 16 && most <= 100, "tables of {mean} on average, and {most} at most");
    // All 2,000 joined through this one at the same moment, and some still hold it.
    assert!(net.node(0).contacts.len() <= 250);
}

#[test]
fn each_subgroups_ring_closes_and_stays_closed_under_churn() {
    let mut net = Net::new(2);
    (net.loss, net.tuning.view) = (0.05, 24);
    let join = |net: &mut Net, host: usize| {
        net.start(host, &[0]);
        net.subscribe(host, "s", if host % 100 == 1 { 0.1 } else { [1.0, 0.5][host % 2] });
    };
    (0..400).for_each(|host| join(&mut net, host));
    net.within(15.0, |net| ring_health(net, "s") == 1.0);
    for round in 0..4 {
        for n in 0..8 {
            net.nodes[10 + round * 8 + n] = None;
            join(&mut net, 400 + round * 8 + n);
        }
        net.run(5.0);
        assert!(ring_health(&net, "s") >= 0.99, "{}", ring_health(&net, "s"));
    }
    net.within(15.0, |net| ring_health(net, "s") == 1.0);

    let plans = || net.running().map(|node| &node.plans[&stream_id("s")]);
    assert!(plans().all(|plan| !plan.complete));
    assert!(net.running().all(|node| node.members("s").len() <= 24));
    let estimates = net.running().map(|node| node.control.streams()[0].members);
    let mean = estimates.sum::<u32>() / 400;
    assert!((320..500).contains(&mean), "{mean}");
}

#[test]
fn a_wildcards_subscribers_follow_a_publisher_that_none_of_them_knows() {
    let mut net = Net::new(3);
    net.tuning.view = 12;
    let mut net = net.grown(300, 5.0);
    let watchers = [20, 70, 120, 170, 220];
    watchers.iter().for_each(|&host| _ = net.subscribe(host, "grid.>", 1.0));
    net.run(8.0);
    let publisher = net.publish(299, "grid.pmu");
    net.within(1.0, |net| net.node(299).notices.contains(&Notice::PublisherReady(publisher)));
    assert!(!net.node(299).members("grid.pmu").is_empty());
    for counters in net.running().flat_map(|node| node.joined.values()) {
        counters.settled.add(1);
    }
    net.within(5.0, |net| net.node(299).members("grid.pmu").len() == watchers.len());
}

#[test]
fn two_large_halves_become_one_ring_again() {
    let mut net = Net::new(4);
    net.tuning.view = 16;
    let mut net = net.grown(120, 0.0);
    (0..120).for_each(|host| _ = net.subscribe(host, "s", 1.0));
    net.within(15.0, |net| ring_health(net, "s") == 1.0);
    net.cut = 60;
    net.run(120.0);
    assert!(ring_health(&net, "s") < 0.5);
    net.cut = 0;
    net.within(15.0, |net| ring_health(net, "s") == 1.0);
}
