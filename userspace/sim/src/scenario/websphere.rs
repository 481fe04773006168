//! A synthetic workload in the shape of the WebSphere trace in Vigfusson et al., GO: Platform
//! Support for Gossip Applications.
//!
//! The trace is not public. The paper gives the numbers and sizes of its streams, and says that
//! their members are correlated and that there is one burst. The rates here are guesses.

use std::fmt::Write;

use gravicast_proto::Rng;
use rand::{Rng as _, SeedableRng};

/// The trace's nodes and streams, and the streams that nearly all nodes are in.
pub(super) const NODES: usize = 127;
const STREAMS: usize = 1_364;
const LARGE: usize = 26;

/// The nodes of one application cluster, where a small stream starts.
const CLUSTER: usize = 4;

const HEAD: &str = r#"about = "Vigfusson et al.: a synthetic load of the WebSphere trace's shape, with GO"
duration = "36s"

# As published: push alone, every member in view, and rumors that expire after 100 rounds.
[tuning]
push = { stacked = "utility" }
repair = false
flow_control = false
rumor_messages_max = 1
round = "100ms"
rounds = 100
view = 128

[measure]
from = "5s"
"#;

/// The scenario for `nodes` nodes, at least ten. The streams are scaled with them.
pub fn websphere(nodes: usize, seed: u64) -> String {
    let mut rng = Rng::seed_from_u64(seed);
    let (mut publish, mut subscribe) = (vec![String::new(); nodes], vec![String::new(); nodes]);
    for stream in 0..STREAMS * nodes / NODES {
        let is_large = stream < LARGE * nodes / NODES;
        let size = match is_large {
            true => rng.random_range(nodes * 121 / NODES..=nodes),
            false => rng.random_range(2..=10),
        };
        let first = rng.random_range(0..nodes / CLUSTER) * CLUSTER;
        for member in first..first + size {
            let _ = writeln!(subscribe[member % nodes], r#"    {{ stream = "t{stream}" }},"#);
        }
        let mut add = |rate: f64, from_ms: u32, within_ms: u32, stop_seconds: u32| {
            let start_ms = from_ms + rng.random_range(0..within_ms);
            let _ = writeln!(
                publish[(first + rng.random_range(0..size)) % nodes],
                "    {{ stream = \"t{stream}\", rate = {rate}, start = \"{start_ms}ms\", \
                 stop = \"{stop_seconds}s\", deadline = \"10s\" }},"
            );
        };
        if is_large {
            add(0.5, 5_000, 2_000, 24);
            // The burst: forty times the rate, for two seconds.
            add(20.0, 14_000, 100, 16);
        } else {
            add(0.05, 5_000, 18_000, 24);
        }
    }
    let mut text = HEAD.to_owned();
    for (node, (publish, subscribe)) in publish.iter().zip(&subscribe).enumerate() {
        let _ = write!(
            text,
            "\n[[nodes]]\nname = \"n{node}\"\npublish = [\n{publish}]\nsubscribe = [\n{subscribe}]\n"
        );
    }
    text
}
