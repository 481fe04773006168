//! AF_XDP beside UDP nodes, with several queues, and beside the host's own traffic.

use crate::support::{Cluster, Numbered, assert_same, readings, report, run_alone, sized};

#[test]
fn a_file_crosses_a_mixed_cluster_in_both_directions() {
    let Some(cluster) = Cluster::in_lab("6 --loss 10") else { return };
    let backends = ["xdp", "udp"].into_iter().cycle();
    let start = |(host, backend)| {
        let node = cluster.host(host, &format!("--io {backend}"));
        assert_eq!(node.status().io.backend, backend);
        node
    };
    let nodes: Vec<_> = (1..=6).zip(backends).map(start).collect();
    Cluster::await_whole(&nodes);
    let input = readings();
    for (node, stream) in nodes.iter().zip(["from.xdp", "from.udp"]) {
        let subscribers: Vec<_> = nodes.iter().map(|node| node.subscribe(stream)).collect();
        let mut publisher = node.publisher(stream);
        publisher.feed(&input);
        publisher.finish();
        subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
    }
    report(format!("{} bytes arrived whole at six subscribers, twice", input.len()));
}

#[test]
fn two_queues_and_two_workers_deliver_as_one_does() {
    run_alone();
    let Some(cluster) = Cluster::in_lab("4 --queues 2 --loss 10") else { return };
    cluster.lab().run("exec 4 ethtool -L eth0 rx 1 tx 1");
    let start = |(host, workers)| {
        let node = cluster.host(host, &format!("--workers {workers}"));
        assert_eq!(node.status().io.workers, workers);
        node
    };
    let nodes = [(1, 2), (2, 2), (3, 1), (4, 1)].map(start);
    Cluster::await_whole(&nodes);

    // Enough streams for each worker to own some, and to be handed the other's.
    let streams = ["a", "b", "c", "d", "e", "f"];
    let count = sized(6_000, 30_000);
    let input = Numbered::lines(0..count);
    let file = cluster.file("input", &input);
    let subscribe = |stream| nodes[1..].iter().map(move |node| node.subscribe(stream));
    let subscribers: Vec<_> = streams.into_iter().flat_map(subscribe).collect();
    let publishers = streams.map(|name| nodes[0].publish(&format!("{name} --rate 3000"), &file));
    publishers.into_iter().for_each(|mut publisher| publisher.finish());
    subscribers.iter().for_each(|subscriber| assert_same(subscriber, &input));
    report(format!("6 streams of {count} lines arrived whole with 2, 1 and 1 workers"));
}

#[test]
fn no_ping_is_needed_first_and_ping_still_works() {
    for family in ["", "--ipv6"] {
        let Some(cluster) = Cluster::in_lab(&format!("2 {family}")) else { return };
        let lab = cluster.lab();
        let neighbour = format!("exec 2 ip neighbour show {}", lab.address(1).ip());
        assert_eq!(lab.run(&neighbour), "");
        let nodes = cluster.hosts("");
        let subscriber = nodes[1].subscribe("grid");
        let mut publisher = nodes[0].publisher("grid");
        publisher.feed(&Numbered::lines(0..100));
        assert_same(&subscriber, &Numbered::lines(0..100));

        lab.run("exec 1 ip neighbour flush all");
        lab.run("exec 2 ip neighbour flush all");
        publisher.feed(&Numbered::lines(100..200));
        assert_same(&subscriber, &Numbered::lines(0..200));

        assert!(lab.has_program(1) && lab.has_program(2));
        lab.run(&format!("exec 1 ping -n -c 1 -w 20 {}", lab.address(2).ip()));
    }
}
