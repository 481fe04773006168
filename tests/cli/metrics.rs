//! `--metrics`, to a scraper and to clients that misbehave.

use std::io::{Read, Write};

use crate::support::{Cluster, Node, Signal, eventually};

const FLAG: &str = "--metrics 127.0.0.1:0";

fn await_series(node: &Node, series: &[&str]) -> String {
    let mut page = String::new();
    eventually(&format!("the page has {series:?}"), || {
        page = node.http("GET /metrics");
        series.iter().all(|line| page.contains(&format!("\ngravicast_{line}")))
    });
    page
}

#[test]
fn the_page_follows_the_node_and_has_what_the_manual_and_the_alerts_name() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(2, &format!("{FLAG} --max-bandwidth 80Mbit"));
    let _subscriber = nodes[1].subscribe("a");
    nodes[0].publish("a", &cluster.file("input", "1\n2\n3\n")).finish();
    await_series(&nodes[0], &["stream_published_total{stream=\"a\"} 3\n"]);
    let page = await_series(
        &nodes[1],
        &[
            "peers 1\n",
            "max_bandwidth_bytes_per_second 10000000\n",
            "drops_total{reason=\"bad_auth\"} 0\n",
            "stream_delivered_total{stream=\"a\"} 3\n",
            "stream_observed_share_ratio{stream=\"a\"} 1\n",
            "stream_shape_info{shape=",
            "subgroup_weight{share=\"1\",stream=\"a\",zone=\"default\"}",
        ],
    );

    let names =
        page.lines().filter_map(|line| line.strip_prefix("# TYPE gravicast_")?.split(' ').next());
    let names: Vec<_> = names.collect();
    for name in &names {
        assert!(
            include_str!("../../docs/running/operations.md").contains(&format!("`{name}`")),
            "{name}"
        );
    }
    for rest in include_str!("../../packaging/alerts.yml").split("gravicast_").skip(1) {
        let name = rest.split(|c: char| !c.is_ascii_lowercase() && c != '_').next().unwrap();
        assert!(names.contains(&name), "an alert uses {name}");
    }
}

#[test]
fn many_streams_do_not_make_many_series() {
    let cluster = Cluster::on_loopback();
    let node = cluster.node(FLAG);
    let client = gravicast::Node::connect(node.socket()).unwrap();
    let _publishers: Vec<_> =
        (0..300).map(|n| client.publisher(&format!("s.{n}")).unwrap()).collect();
    let page = await_series(&node, &["streams 300\n", "streams_omitted 200\n"]);
    assert_eq!(page.matches("\ngravicast_stream_members{").count(), 100);
}

#[test]
fn stuck_and_confused_clients_keep_nobody_out() {
    let cluster = Cluster::on_loopback();
    let mut node = cluster.node(FLAG);
    let mut stuck: Vec<_> = (0..50).map(|_| node.connect_to_metrics()).collect();
    stuck[49].write_all(b"GET /metr").unwrap();
    assert!(node.http("GET /healthz").starts_with("HTTP/1.1 200 "));
    assert_eq!(stuck[0].read(&mut [0]).unwrap(), 0, "the oldest makes room");
    assert!(node.http("HEAD /metrics?x=1").ends_with("close\r\n\r\n"));
    assert!(node.http("GET /").starts_with("HTTP/1.1 404 "));
    assert!(node.http("POST /metrics").starts_with("HTTP/1.1 501 "));
    assert!(node.http("\x16\x03\x01").starts_with("HTTP/1.1 400 "));
    node.end(Signal::TERM);
    assert!(!node.socket().exists(), "the node ended in good order");
}
