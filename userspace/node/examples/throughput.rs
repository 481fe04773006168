//! Measures the path through a node's rings: a publisher, the worker and a subscriber, no network.
//!
//! `cargo run --release -p gravicast --example throughput`

use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

use gravicast::{Event, Node, Share};

const MESSAGES: u64 = 20_000_000;

fn main() -> Result<(), Box<dyn Error>> {
    let node = Node::builder().listen("127.0.0.1:0".parse()?).start()?;
    let mut subscriber = node.subscribe("fast", Share::ALL)?;
    let mut publisher = node.publisher("fast")?;
    publisher.flush()?;

    let start = Instant::now();
    let publishing =
        thread::spawn(move || (0..MESSAGES).try_for_each(|_| publisher.send(&[0; 64])));
    let mut received = 0;
    while received + subscriber.missed() < MESSAGES {
        let batch = subscriber.recv_batch(Duration::MAX)?;
        received += batch.filter(|event| matches!(event, Event::Message(_))).count() as u64;
    }
    let millions = received as f64 / start.elapsed().as_secs_f64() / 1e6;
    println!("{millions:.1} million 64-byte messages a second, {} missed", subscriber.missed());
    Ok(publishing.join().expect("the publisher does not panic")?)
}
