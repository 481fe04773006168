//! Clients of a node's socket, well and badly behaved.

use std::fs::File;
use std::io::{BufRead, BufReader, IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use gravicast::{ErrorKind, PublishOptions, Share};
use rustix::net::{self, AddressFamily, RecvFlags, SendFlags, SocketType};
use serde_json::{Value, json};

use super::*;

#[test]
fn connected_clients_get_the_same_handles() {
    let (_directory, socket) = temporary("run/node.sock");
    let node = builder().socket(&socket).start().unwrap();
    let mut subscriber = Node::connect(&socket).unwrap().subscribe("local", Share::ALL).unwrap();
    let client = Node::connect(&socket).unwrap();
    let mut publisher = client.publisher("local").unwrap();
    thread::scope(|scope| {
        scope.spawn(|| send_numbered(&mut publisher, 0..100_000));
        expect_numbered(&mut subscriber, 0..100_000);
    });
    publisher.flush().unwrap();

    let status = client.status().unwrap();
    assert_eq!((status.address, client.address()), (node.address(), node.address()));
    let clients = &status.clients;
    assert_eq!((clients.connections, clients.publishers, clients.subscribers), (2, 1, 1));
    let json = serde_json::to_value(&status).unwrap();
    assert_eq!((&json["io"]["backend"], &json["io"]["mode"]), (&json!("udp"), &Value::Null));
    assert_eq!(
        (&json["streams"][0]["published"], &json["drops"]["bad_auth"]),
        (&json!(100_000), &json!(0))
    );
    assert_eq!(client.reload_keys().unwrap_err().kind(), ErrorKind::Invalid);

    drop((client, publisher, subscriber));
    wait_until("the clients are gone", || node.status().unwrap().clients == Default::default());
}

#[test]
fn a_stream_that_the_budget_cannot_carry_is_refused() {
    let node = builder().max_bandwidth(1_000_000).start().unwrap();
    let options = PublishOptions::new().declared_rate(10_000_000);
    assert_eq!(node.publisher_with("huge", options).unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(node.status().unwrap().clients.publishers, 0);
}

const CHILD_SOCKET: &str = "GRAVICAST_TEST_CHILD_SOCKET";

/// Another process that runs one of these tests with [`CHILD_SOCKET`] set. Dropping it kills it.
struct Victim(Child);

impl Victim {
    fn start(test: &str, socket: &Path) -> Self {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args([test, "--nocapture"]).env(CHILD_SOCKET, socket);
        let mut victim =
            Self(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let mut lines = BufReader::new(victim.0.stdout.as_mut().unwrap()).lines();
        assert!(lines.any(|line| line.unwrap().ends_with("ready")));
        victim
    }

    /// The child's side. It also ends if its parent does.
    fn wait_to_be_killed() {
        println!("ready");
        std::io::stdin().lines().for_each(drop);
    }
}

impl Drop for Victim {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

#[test]
fn what_a_killed_publisher_wrote_is_still_sent() {
    if let Some(socket) = env::var_os(CHILD_SOCKET) {
        let client = Node::connect(socket).unwrap();
        let _unread = client.subscribe("doomed", Share::ALL).unwrap();
        let mut publisher = client.publisher("doomed").unwrap();
        send_numbered(&mut publisher, 0..3_000);
        return Victim::wait_to_be_killed();
    }
    let (_directory, socket) = temporary("node.sock");
    // The cap keeps messages in the ring until after the kill.
    let first = builder().socket(&socket).max_bandwidth(2_000_000).start().unwrap();
    let second = builder().join(first.address()).start().unwrap();
    let mut subscriber = second.subscribe("doomed", Share::ALL).unwrap();
    drop(Victim::start("what_a_killed_publisher_wrote_is_still_sent", &socket));
    expect_numbered(&mut subscriber, 0..3_000);
    wait_until("the client is gone", || first.status().unwrap().clients == Default::default());
}

#[test]
fn clients_notice_a_killed_node_and_its_socket_is_replaced() {
    if let Some(socket) = env::var_os(CHILD_SOCKET) {
        let _node = builder().socket(socket).start().unwrap();
        return Victim::wait_to_be_killed();
    }
    let (_directory, socket) = temporary("node.sock");
    let victim = Victim::start("clients_notice_a_killed_node", &socket);
    let client = Node::connect(&socket).unwrap();
    let mut subscriber = client.subscribe("orphan", Share::ALL).unwrap();
    let mut publisher = client.publisher("other").unwrap();
    drop(victim);

    let errors = [
        subscriber.recv_timeout(LIMIT).unwrap_err(),
        publisher.send(b"anyone?").unwrap_err(),
        client.status().unwrap_err(),
        Node::connect(&socket).unwrap_err(),
    ];
    assert_eq!(errors.map(|error| error.kind()), [ErrorKind::Disconnected; 4]);
    assert!(!client.is_running());

    let node = builder().socket(&socket).start().unwrap();
    assert_eq!(Node::connect(&socket).unwrap().address(), node.address());
}

#[test]
fn resident_memory_stays_within_the_bound_whatever_clients_do() {
    const MAX_MEMORY_KIB: u64 = 48 << 10;
    if let Some(socket) = env::var_os(CHILD_SOCKET) {
        let _node = builder().socket(socket).max_memory(MAX_MEMORY_KIB << 10).start().unwrap();
        return Victim::wait_to_be_killed();
    }
    let (_directory, socket) = temporary("node.sock");
    let victim = Victim::start("resident_memory_stays_within_the_bound", &socket);
    let client = Node::connect(&socket).unwrap();

    // Subscribers that never read, until the node has room for no more, and then a flood.
    let options = PublishOptions::new().never_wait(true);
    let open = |index| {
        let name = format!("flood.{index}");
        Ok((client.subscribe(&name, Share::ALL)?, client.publisher_with(&name, options.clone())?))
    };
    let mut streams = Vec::new();
    let refusal: gravicast::Error = loop {
        match open(streams.len()) {
            Ok(stream) => streams.push(stream),
            Err(error) => break error,
        }
    };
    assert!(refusal.kind() == ErrorKind::Refused && streams.len() > 1_000, "{refusal}");
    let message = vec![1; 1 << 20];
    for (bytes, count, streams_used) in [(64, 30, usize::MAX), (1 << 20, 2, 30), (1_000, 50_000, 1)]
    {
        for (_, publisher) in streams.iter_mut().take(streams_used) {
            (0..count).for_each(|_| publisher.send(&message[..bytes]).unwrap());
            publisher.flush().unwrap();
        }
        assert!(client.status().unwrap().budget.memory_bytes <= MAX_MEMORY_KIB << 10);
    }

    let status = std::fs::read_to_string(format!("/proc/{}/status", victim.0.id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    let peak_kib: u64 = peak.unwrap().trim().parse().unwrap();
    assert!((MAX_MEMORY_KIB / 3..=MAX_MEMORY_KIB).contains(&peak_kib), "{peak_kib} KiB");
}

/// A client that speaks the local protocol itself, and so can break it.
struct Raw {
    socket: OwnedFd,
    memory: File,
    wake: File,
}

impl Raw {
    fn connect(path: &Path) -> Self {
        let flags = net::SocketFlags::CLOEXEC;
        let socket =
            net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None).unwrap();
        net::connect(&socket, &net::SocketAddrUnix::new(path).unwrap()).unwrap();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(2))];
        let mut control = net::RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::CMSG_CLOEXEC;
        net::recvmsg(&socket, &mut [IoSliceMut::new(&mut [0; 512])], &mut control, flags).unwrap();
        let Some(net::RecvAncillaryMessage::ScmRights(mut fds)) = control.drain().next() else {
            panic!("the welcome has no descriptors");
        };
        Self { socket, memory: fds.next().unwrap().into(), wake: fds.next().unwrap().into() }
    }

    fn send(&self, packet: &[u8]) -> bool {
        net::send(&self.socket, packet, SendFlags::NOSIGNAL).is_ok()
    }

    fn request(&self, request: Value) -> Value {
        assert!(self.send(request.to_string().as_bytes()));
        let mut reply = [0; 1_024];
        let (len, _) = net::recv(&self.socket, &mut reply[..], RecvFlags::empty()).unwrap();
        serde_json::from_slice(&reply[..len]).unwrap()
    }

    /// Writes noise over the bell and the first rings, and then rings the bell.
    fn scribble(&mut self, seed: u64) {
        let noise = (0..200_000u64).map(|at| (at ^ seed << 20).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        self.memory.write_all_at(&noise.flat_map(u64::to_le_bytes).collect::<Vec<_>>(), 0).unwrap();
        self.memory.write_all_at(&1u32.to_ne_bytes(), 0).unwrap();
        self.wake.write_all(&1u64.to_ne_bytes()).unwrap();
    }
}

#[test]
fn a_client_that_writes_rubbish_harms_only_itself() {
    let (_directory, socket) = temporary("node.sock");
    let node = builder().socket(&socket).start().unwrap();
    let mut subscriber = node.subscribe("good", Share::ALL).unwrap();
    let mut publisher = node.publisher("good").unwrap();

    let mut raw = Raw::connect(&socket);
    assert!(raw.memory.set_len(0).is_err(), "the memory can be shrunk");
    let subscribe =
        |share| json!({"Subscribe": {"pattern": "good", "share": share, "unordered": false}});
    assert!(raw.request(json!({"Publish": {"stream": "bad"}}))["Publisher"].is_object());
    assert!(raw.request(subscribe(1.0))["Subscriber"].is_object());
    let no_handle = json!({"SetShare": {"handle": 1, "share": 0.5}});
    for wrong in [subscribe(-1.0), json!({"Publish": {"stream": "a\nb"}}), no_handle] {
        assert_eq!(raw.request(wrong)["Failed"]["kind"], "Invalid");
    }

    let mut pass = 0;
    wait_until("the bad ring is closed", || {
        raw.scribble(pass);
        send_numbered(&mut publisher, pass * 100..(pass + 1) * 100);
        expect_numbered(&mut subscriber, pass * 100..(pass + 1) * 100);
        pass += 1;
        pass >= 20 && node.status().unwrap().drops["bad_ring"] == 1
    });

    assert!(raw.send(b"\xff not a request"));
    let deaf = Raw::connect(&socket);
    while deaf.send(b"\"Status\"") {}
    wait_until("both are disconnected", || node.status().unwrap().clients.connections == 0);
    send_numbered(&mut publisher, pass * 100..pass * 100 + 1);
    expect_numbered(&mut subscriber, pass * 100..pass * 100 + 1);
}
