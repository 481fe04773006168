//! Recordings, forged sources and nonsense.

use rand::seq::IndexedRandom;

use super::*;
use crate::wire::control::{Interest, Message};

fn bytes_to(tape: &[Datagram], to: SocketAddr) -> usize {
    tape.iter().filter(|datagram| datagram.to == to).map(|datagram| datagram.bytes.len()).sum()
}

#[test]
fn a_recording_brings_nobody_back_and_is_never_answered_at_its_source() {
    for (wait_seconds, restart) in [(0.1, false), (60.0, false), (0.1, true)] {
        let mut net = Net::new(1);
        net.tape = Some(Vec::new());
        let mut net = net.grown(3, 1.0);
        net.subscribe(2, "s", 1.0);
        net.run(1.0);
        net.call(2, Control::leave);
        net.nodes[2] = None;
        if restart {
            net.start(0, &[1]);
        }
        net.run(wait_seconds);
        for node in net.nodes.iter_mut().flatten() {
            // As another worker's opener would be, which has seen none of the nonces.
            let identity = Identity { id: node.id, cluster: ClusterId(1) };
            node.opener = Opener::new(identity, &net.keys);
            node.notices.clear();
        }
        for datagram in net.tape.replace(Vec::new()).unwrap() {
            net.send(Datagram { from: address(99), ..datagram });
        }
        net.run(10.0);
        assert!(net.is_whole() && net.running().all(|node| node.notices.is_empty()));
        assert_eq!(bytes_to(net.tape.as_ref().unwrap(), address(99)), 0);
    }
}

#[test]
fn without_a_key_a_forged_source_gets_at_most_three_times_what_was_sent() {
    let mut net = Net::new(2);
    (net.keys, net.tape) = (Keyring(Vec::new()), Some(Vec::new()));
    let mut net = net.grown(20, 2.0);
    assert!(net.is_whole());
    // Even a node with the longest greeting.
    net.zone = "z".repeat(64).parse().unwrap();
    net.start(0, &[]);
    let tape = net.tape.replace(Vec::new()).unwrap();
    for (n, datagram) in tape.into_iter().filter(|datagram| datagram.to == address(0)).enumerate() {
        net.send(Datagram { from: address(100 + n), ..datagram });
    }
    net.run(30.0);
    let tape = net.tape.unwrap();
    let forged = || tape.iter().filter(|datagram| datagram.from >= address(100));
    assert!(forged().any(|datagram| bytes_to(&tape, datagram.from) > 0));
    assert!(forged().all(|datagram| bytes_to(&tape, datagram.from) <= 3 * datagram.bytes.len()));
}

#[test]
fn a_member_that_talks_nonsense_neither_panics_a_node_nor_grows_it() {
    for seed in 0..8 {
        let mut net = Net::new(seed);
        (net.memory_bytes, net.tuning.view) = (200 << 10, if seed % 2 == 0 { 4 } else { 48 });
        net.tuning.push = if seed % 4 < 2 { Push::Random } else { Push::Divided };
        let mut net = net.grown(6, 1.0);
        net.publish(0, "grid.pmu");
        (0..6).for_each(|host| _ = net.subscribe(host, ["grid.>", "grid.pmu"][host % 2], 0.5));
        let samples: Vec<_> =
            format::samples().iter().map(|(message, _)| format::encode(message)).collect();
        for round in 0..3_000 {
            if round % 100 == 1 {
                // A damaged greeting may have ended the link.
                net.start(1, &[0]);
                net.run(0.02);
            }
            let &Node { id: sender, ref control, called_at, .. } = net.node(1);
            let Some(greeting) = control.peers.greeting_for(called_at, net.id(0)) else {
                net.run(0.1);
                continue;
            };
            let mut body = format::encode_with(|writer| greeting.write(writer));
            let intact = if round % 100 == 0 { 0 } else { body.len() };
            let from = greeting.your_version;
            let name = format!("{}.{round}", ["grid", "other"][round % 2]).parse().unwrap();
            let changes = vec![Interest { name, flags: 11, step: Step::ALL, rate: u32::MAX }];
            body.extend(format::encode(&Message::Interests { from, to: from + 1, changes }));
            for _ in 0..3 {
                body.extend(samples.choose(&mut net.rng).unwrap());
            }
            for _ in 0..net.rng.random_range(0..6) {
                let at = net.rng.random_range(intact..body.len());
                body[at] = *[0, 0xff, b'a', net.rng.random()].choose(&mut net.rng).unwrap();
            }
            if round % 50 == 1 {
                net.rng.fill(&mut body[intact..]);
            }
            let packet =
                Packet { sender, plane: Plane::Control, bound: round % 64 != 2, body: &body };
            net.call(0, |control, now| control.handle_packet(now, address(1), packet));
            net.node(0).joined[&stream_id("grid.pmu")].published.add(1);
            net.run(0.002);
            assert!(net.node(0).control.memory_bytes() < 220 << 10);
        }
        assert!(net.node(0).control.drops.get(DropReason::Malformed) > 1_000);
    }
}
