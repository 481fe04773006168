//! The HTTP routes, and the names, types and labels of the metrics.

use super::facts::{Facts, check};
use crate::support::{Cluster, Process, eventually};

#[test]
fn routes_and_metrics_are_all_there() {
    check("metrics", |_, build| {
        let cluster = Cluster::on_loopback();
        let node = cluster.node_of(&build.binary, "--metrics 127.0.0.1:0 --max-bandwidth 80Mbit");
        let peer = cluster.node_of(&build.binary, &format!("--join {}", node.address()));
        let _subscriber = node.subscribe("a");
        let _publisher = Process::spawn(&mut peer.client("bench pub a --rate 200 --duration 5min"));
        eventually("the node observes a share", || node.stream("a").observed_share.is_some());

        // The node keeps a page for a moment, so the first request must come after the traffic.
        let mut facts = Facts::default();
        for request in ["GET /metrics", "HEAD /metrics", "GET /healthz", "HEAD /healthz"] {
            let response = node.http(request);
            let (head, body) = response.split_once("\r\n\r\n").unwrap();
            facts.add(format!("{request} status"), head.split(' ').nth(1).unwrap());
            if request == "GET /metrics" {
                let kind = head.lines().find_map(|line| line.strip_prefix("Content-Type: "));
                facts.add(format!("{request} type"), kind.unwrap().split(';').next().unwrap());
                body.lines().for_each(|line| add_line(&mut facts, line));
            }
        }
        facts
    });
}

fn add_line(facts: &mut Facts, line: &str) {
    if let Some((name, kind)) = line.strip_prefix("# TYPE ").and_then(|rest| rest.split_once(' ')) {
        facts.add(name, kind);
    } else if let Some((name, rest)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
        let labels = rest.split_once('}').unwrap().0.split(',');
        for (label, value) in labels.filter_map(|label| label.split_once('=')) {
            facts.add(format!("{name} label {label}"), "present");
            // Alerts and dashboards pick series by the values of these labels.
            if ["reason", "event", "backend", "stream"].contains(&label) {
                facts.add(format!("{name} label {label} {value}"), "present");
            }
        }
    }
}
