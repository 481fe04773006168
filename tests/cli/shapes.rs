//! How a stream travels, as `status` and the metrics show it.

use crate::support::{Cluster, Node, Numbered, Tap, assert_same, eventually, output_of, seconds};

const METRICS: &str = "--metrics 127.0.0.1:0";

/// The shape, parity, mended and shed of the stream `a`, as the summary has them.
fn summary(node: &Node) -> Vec<String> {
    let text = output_of(&mut node.client("status"));
    let mut lines = text.lines().skip_while(|line| !line.contains("SHAPE"));
    let mut words = || lines.next().unwrap_or_else(|| panic!("{text}")).split_whitespace();
    assert!(words().eq(["STREAM", "SHAPE", "PARITY", "MENDED", "SHED"]), "{text}");
    words().skip(1).map(String::from).collect()
}

fn metric(node: &Node, series: &str) -> Option<f64> {
    let (page, start) = (node.http("GET /metrics"), format!("gravicast_{series} "));
    page.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
}

#[test]
fn the_shape_follows_the_audience() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(5, METRICS);
    let mut subscribers = vec![nodes[1].subscribe("a")];
    assert_eq!(nodes[1].stream("a").shape, None);
    assert!(!output_of(&mut nodes[1].client("status")).contains("SHAPE"));

    let mut publisher = nodes[0].publisher("a");
    let mut await_shape = |shape: &str| {
        eventually(&format!("both ends show the shape {shape}"), || {
            publisher.feed(b"1\n");
            nodes[..2].iter().all(|node| node.stream("a").shape.as_deref() == Some(shape))
        });
        assert_eq!(summary(&nodes[0]), [shape, "0%", "0", "0"]);
        let series = format!("stream_shape_info{{shape=\"{shape}\",stream=\"a\"}}");
        eventually("the metrics have the shape", || metric(&nodes[0], &series) == Some(1.0));
    };
    await_shape("direct");
    subscribers.extend(nodes[2..].iter().map(|node| node.subscribe("a")));
    await_shape("stripes");
}

#[test]
fn a_far_and_lossy_path_shows_parity_and_what_it_mends() {
    // A packet ends with its tag, which is as good as random.
    let loses = |packet: &[u8]| packet.last().is_some_and(|byte| byte % 32 == 0);
    let (cluster, tap) = (Cluster::on_loopback(), Tap::with_delay(seconds(0.02), loses));
    let nodes = [0, 1].map(|node| cluster.node(&format!("{METRICS} {}", tap.flags(node))));
    Cluster::await_whole(&nodes);
    let _subscriber = nodes[1].subscribe("a");
    let input = cluster.file("input", Numbered::lines(0..30_000));
    let _publisher = nodes[0].publish("a --rate 500", &input);

    eventually("parity mends a loss", || nodes[1].stream("a").mended > 0);
    let (stream, shown) = (nodes[1].stream("a"), summary(&nodes[1]));
    let subgroup = &stream.subgroups[0];
    assert!(subgroup.parity > 0.0 && stream.mended <= stream.pushed, "{stream:?}");
    assert!((subgroup.parity - (subgroup.weight - 1.0)).abs() < 1e-9, "{stream:?}");
    assert!(shown[1] != "0%" && shown[2] != "0", "{shown:?}");
    for series in [
        "stream_mended_total{stream=\"a\"}",
        "subgroup_parity_ratio{share=\"1\",stream=\"a\",zone=\"default\"}",
    ] {
        eventually(series, || metric(&nodes[1], series) > Some(0.0));
    }
}

#[test]
fn only_a_publisher_that_never_waits_sheds_what_its_cap_has_no_room_for() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(2, &format!("{METRICS} --max-bandwidth 2Mbit"));
    let subscriber = nodes[1].subscribe("a");
    let few = Numbered::lines(0..2_000);
    nodes[0].publish("a", &cluster.file("few", &few)).finish();
    assert_same(&subscriber, &few);
    assert_eq!((nodes[0].stream("a").shed, nodes[0].drops(&["shed"])), (0, 0));

    let mut publisher = nodes[0].publisher("a --never-wait --deadline 500ms");
    publisher.feed(&Numbered::lines(0..30_000));
    eventually("each message is delivered or missed", || {
        let stream = nodes[1].stream("a");
        stream.delivered + stream.missed == 32_000
    });
    let shed = nodes[0].stream("a").shed;
    assert!(shed > 0 && shed <= nodes[1].stream("a").missed, "{shed} shed");
    assert_eq!((nodes[0].drops(&["shed"]), &summary(&nodes[0])[3]), (shed, &shed.to_string()));
    for series in ["stream_shed_total{stream=\"a\"}", "drops_total{reason=\"shed\"}"] {
        eventually(series, || metric(&nodes[0], series) == Some(shed as f64));
    }
}
