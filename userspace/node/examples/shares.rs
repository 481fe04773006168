//! Three embedded nodes on loopback: one publishes, and two take different shares.
//!
//! `cargo run -p gravicast --example shares`

use std::error::Error;
use std::thread;
use std::time::Duration;

use gravicast::{Node, Share};

const READINGS: u32 = 2_000;

fn main() -> Result<(), Box<dyn Error>> {
    let builder = Node::builder().listen("127.0.0.1:0".parse()?);
    let source = builder.clone().start()?;

    let mut subscribers = Vec::new();
    for share in [Share::ALL, Share::percent(25)?] {
        let node = builder.clone().join(source.address()).start()?;
        subscribers.push((share, node.subscribe("grid.pmu", share)?, node));
    }

    let mut publisher = source.publisher("grid.pmu")?;
    for reading in 0..READINGS {
        publisher.send(format!("f={:.2}", 49.9 + f64::from(reading % 20) / 100.0).as_bytes())?;
        thread::sleep(Duration::from_millis(1));
    }

    for (share, mut subscriber, _node) in subscribers {
        let mut received = 0;
        while subscriber.recv_timeout(Duration::from_millis(200))?.is_some() {
            received += 1;
        }
        println!("asked for {share:>4}, received {received} of {READINGS}");
    }
    Ok(())
}
