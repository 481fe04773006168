//! Datagrams in at one node and out at another.

use std::net::{SocketAddr, UdpSocket};

use crate::support::{Cluster, Node, PATIENCE, Process, Signal, eventually};

/// `pub --from`, and a socket that sends to it.
fn inlet(node: &Node) -> (Process, UdpSocket) {
    // While the sender holds a port, the kernel gives it to nobody else on that address or on all.
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = SocketAddr::from(([127, 0, 0, 2], sender.local_addr().unwrap().port()));
    let publisher = Process::spawn(&mut node.client(&format!("pub a --from udp://{address}")));
    eventually("the node has the publisher", || node.status().clients.publishers == 1);
    sender.connect(address).unwrap();
    (publisher, sender)
}

/// `sub --to`, and the socket that it sends to.
fn outlet(node: &Node) -> (Process, UdpSocket) {
    let receiver = UdpSocket::bind("127.0.0.1:0").unwrap();
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    (node.subscribe(&format!("a --to udp://{}", receiver.local_addr().unwrap())), receiver)
}

fn receive(socket: &UdpSocket) -> Vec<u8> {
    let mut datagram = vec![0; 1 << 16];
    let bytes = socket.recv(&mut datagram).unwrap();
    datagram.truncate(bytes);
    datagram
}

#[test]
fn datagrams_of_any_bytes_cross_identical() {
    let cluster = Cluster::on_loopback();
    let nodes = cluster.nodes(2, "");
    let ((mut subscriber, receiver), (mut publisher, sender)) =
        (outlet(&nodes[1]), inlet(&nodes[0]));
    let datagram =
        |bytes: usize| b"\n\xff\0\r\n\xc3".iter().copied().cycle().skip(bytes).take(bytes);
    let datagrams: Vec<Vec<u8>> =
        (0..499).map(|n| n * 3).chain([65_507]).map(|n| datagram(n).collect()).collect();
    // A few at a time, since nothing holds a sender back from a full socket.
    for some in datagrams.chunks(20) {
        some.iter().for_each(|datagram| _ = sender.send(datagram).unwrap());
        for datagram in some {
            assert!(receive(&receiver) == *datagram, "the one of {} bytes", datagram.len());
        }
    }
    publisher.stop();
    subscriber.stop();
    assert_eq!(publisher.stderr(), "gravicast: accepted 500 datagrams, dropped 0\n");
    assert_eq!((subscriber.stdout_bytes(), subscriber.stderr()), (0, String::new()));
}

#[test]
fn an_overdriven_input_counts_every_drop() {
    const SENT: u64 = 20_000;
    let cluster = Cluster::on_loopback();
    let node = cluster.node("");
    let (mut publisher, sender) = inlet(&node);
    publisher.signal(Signal::STOP);
    (0..SENT).for_each(|_| _ = sender.send(&[b'x'; 1_000]).unwrap());
    publisher.signal(Signal::CONT);
    publisher.stop();
    let said = publisher.stderr();
    let words = said.lines().last().unwrap().split(' ');
    let counts: Vec<u64> = words.filter_map(|word| word.parse().ok()).collect();
    let [accepted, dropped] = counts[..] else { panic!("{said}") };
    assert!(accepted > 0 && dropped > 0 && accepted + dropped == SENT, "{said}");
    eventually("the node has those accepted", || node.stream("a").published == accepted);
}

#[test]
fn a_message_too_large_for_a_datagram_is_counted() {
    let cluster = Cluster::on_loopback();
    let node = cluster.node("");
    let (mut subscriber, receiver) = outlet(&node);
    node.publish("a", &cluster.file("input", "x".repeat(65_508) + "\nsmall\n")).finish();
    assert_eq!(receive(&receiver), b"small");
    subscriber.stop();
    let said = subscriber.stderr();
    assert!(
        said.contains("65508 bytes") && said.contains("could not send on 1 message\n"),
        "{said}"
    );
}
