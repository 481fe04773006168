//! Real nodes on loopback, through the public interface.

mod clients;
mod delivery;
mod set_up;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use gravicast::{Node, NodeBuilder, Publisher, Subscriber};
use tempfile::TempDir;

/// The longest wait for anything. Only a failing test waits that long.
const LIMIT: Duration = Duration::from_secs(60);

fn builder() -> NodeBuilder {
    Node::builder().listen(([127, 0, 0, 1], 0).into())
}

/// Two nodes that have met.
fn pair(builder: NodeBuilder) -> (Node, Node) {
    let first = builder.clone().start().unwrap();
    let second = builder.join(first.address()).start().unwrap();
    wait_until("the nodes meet", || peers(&first) == 1 && peers(&second) == 1);
    (first, second)
}

fn peers(node: &Node) -> usize {
    node.status().unwrap().peers
}

/// A path in a directory that lasts as long as the first value.
fn temporary(name: &str) -> (TempDir, PathBuf) {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join(name);
    (directory, path)
}

fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < LIMIT, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// 64 bytes that tell their number.
fn numbered(number: u64) -> [u8; 64] {
    std::array::from_fn(|at| number.to_le_bytes()[at % 8])
}

fn send_numbered(publisher: &mut Publisher, numbers: std::ops::Range<u64>) {
    for number in numbers {
        assert!(publisher.send_timeout(&numbered(number), LIMIT).unwrap(), "stuck at {number}");
    }
}

fn expect_numbered(subscriber: &mut Subscriber, numbers: std::ops::Range<u64>) {
    for number in numbers {
        let message = subscriber.recv_timeout(LIMIT).unwrap();
        let message = message.unwrap_or_else(|| panic!("message {number} never came"));
        assert_eq!((message.sequence(), message.missed()), (number, 0));
        assert_eq!(message.payload(), numbered(number));
    }
}
