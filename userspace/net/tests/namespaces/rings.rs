//! Queues, workers, and the frames that go round the rings.

use std::net::UdpSocket;
use std::os::fd::BorrowedFd;

use gravicast_net::{Config, Io, least_memory_bytes, open};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::lab::{Lab, eventually};
use crate::peer::{Peer, config};

fn fds(peer: &Peer) -> Vec<BorrowedFd<'_>> {
    // SAFETY: a worker's descriptors stay open for as long as it lives.
    peer.ios[0].fds().iter().map(|&fd| unsafe { BorrowedFd::borrow_raw(fd) }).collect()
}

#[test]
fn every_queue_is_bound_whatever_the_number_of_workers() {
    let Some(lab) = Lab::up("2 --queues 4") else { return };
    for workers in [1, 3, 4, 6] {
        let mut peer = Peer::open(&lab, 1, &Config { workers, ..config(Io::Xdp) });
        assert_eq!(peer.ios.len(), workers);
        assert_eq!(peer.network.fallback().unwrap().contains("ethtool -L"), workers > 4);

        // The sender's kernel spreads flows over the queues.
        let senders =
            lab.on(2, || Vec::from_iter((0..200).map(|_| UdpSocket::bind("0.0.0.0:0").unwrap())));
        let mut by_worker = vec![0; workers];
        for (sent, sender) in senders.iter().enumerate() {
            sender.send_to(b"hello", peer.addr()).unwrap();
            eventually("it arrives", || {
                let counts = by_worker.iter_mut().zip(&mut peer.ios);
                counts.for_each(|(count, io)| *count += io.receive(&mut |_, _| ()));
                by_worker.iter().sum::<usize>() > sent
            });
        }
        assert_eq!(peer.count("xdp_received"), 200);
        assert!(by_worker.iter().take(4).all(|&count| count > 0), "{by_worker:?}");

        let mut other = Peer::open(&lab, 2, &config(Io::Udp));
        peer.meet(&mut other);
        for _ in 0..workers {
            peer.ios.rotate_left(1);
            peer.delivers(&mut other, &[500]);
        }
    }
}

#[test]
fn a_packet_wakes_a_sleeping_worker_and_a_question_wakes_the_control_thread() {
    let Some(lab) = Lab::up("2") else { return };
    let [mut a, mut b] = [1, 2].map(|host| Peer::open(&lab, host, &config(Io::Xdp)));
    let readable = |fds: &[BorrowedFd<'_>]| {
        let mut fds: Vec<_> = fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
        poll(&mut fds, Some(&Timespec::default())).unwrap() > 0
    };
    let control_readable = |peer: &Peer| readable(&[std::os::fd::AsFd::as_fd(&peer.network)]);
    a.network.handle_readable();
    assert!(!readable(&fds(&b)));
    a.send(b.addr(), b"hello");
    assert!(control_readable(&a));
    eventually("the worker is woken", || readable(&fds(&b)));
    b.receive(1);
    assert!(!readable(&fds(&b)));
    eventually("the control thread can sleep", || {
        a.network.handle_readable();
        !control_readable(&a)
    });
}

#[test]
fn every_frame_is_accounted_for() {
    let Some(lab) = Lab::up("2") else { return };
    let (mut a, mut b) = Peer::pair(&lab);
    let ring = b.network.receive_queue_packets();

    // Frames that the device refuses, frames that are taken and not sent, and short batches.
    lab.run("path-mtu 1 1000");
    for packet in 0..10_000 {
        a.ios[0].frame();
        a.queue(b.addr(), &[0; 1400]);
        if packet % 7 < 2 {
            a.flush();
        }
    }
    a.flush();
    assert_eq!(a.count("send_failed"), 10_000);
    lab.run("path-mtu 1 1500");

    // Each overflow leaves the receiver with exactly a ringful, and the rest counted.
    for round in 1..=3 {
        (0..ring + 500).for_each(|_| a.queue(b.addr(), b"flood"));
        a.flush();
        eventually("the drops are counted", || {
            b.count("xdp_dropped") + b.count("ring_full") == round * 500
        });
        assert_eq!(b.receive(ring).len(), ring);
    }
    a.delivers(&mut b, &[1400; 2000]);
}

#[test]
fn malformed_frames_are_counted_and_their_frames_come_back() {
    let Some(lab) = Lab::up("2") else { return };
    let small = Config {
        memory_bytes: Some(lab.on(1, || least_memory_bytes(&config(Io::Xdp)))),
        ..config(Io::Xdp)
    };
    let mut peer = Peer::open(&lab, 1, &small);
    let (domain, raw) = (socket2::Domain::IPV4, socket2::Type::RAW);
    let sender =
        lab.on(2, || socket2::Socket::new(domain, raw, Some(socket2::Protocol::UDP))).unwrap();
    let rounds = 3 * peer.network.receive_queue_packets() as u64;
    for round in 1..=rounds {
        // A UDP header for port 7470 that claims far more than there is.
        sender.send_to(&[0, 9, 0x1d, 0x2e, 0xff, 0xff, 0, 0], &peer.addr().into()).unwrap();
        eventually("it is counted", || peer.drain().is_empty() && peer.count("bad_frame") == round);
    }
    assert_eq!(peer.count("xdp_dropped"), 0);
}

#[test]
fn the_ring_drains_after_eagain_with_no_more_traffic() {
    let Some(lab) = Lab::up("2") else { return };
    let (mut a, mut b) = Peer::pair(&lab);
    // Frames that wait at a slow port count against a tiny send buffer, so sends get EAGAIN.
    lab.run("rate 2 500kbit");
    rustix::net::sockopt::set_socket_send_buffer_size(fds(&a)[0], 1).unwrap();
    (0..64).for_each(|_| a.queue(b.addr(), &[0; 1400]));
    assert!(a.ios[0].flush(), "the send was not held up");
    a.flush();
    assert_eq!(b.receive(64).len(), 64);
}

#[test]
fn the_memory_budget_holds() {
    let Some(lab) = Lab::up("2 --queues 2") else { return };
    let least_bytes = lab.on(1, || least_memory_bytes(&config(Io::Xdp)));
    let budget = |bytes| Config { memory_bytes: Some(bytes), ..config(Io::Xdp) };
    let refusal = lab.on(1, || open(&budget(least_bytes - 1)).err()).unwrap().to_string();
    assert!(refusal.contains("--max-memory"), "{refusal}");

    let mut b = Peer::open(&lab, 2, &config(Io::Xdp));
    for (bytes, frames) in [(least_bytes, 256), (8 << 20, 1024), (1 << 30, 8192)] {
        let mut a = Peer::open(&lab, 1, &budget(bytes));
        assert!(a.network.memory_bytes() <= bytes);
        assert_eq!(a.network.receive_queue_packets(), frames);
        a.meet(&mut b);
    }
}

#[test]
fn busy_polling_is_set_on_the_rings_and_delivers() {
    let Some(lab) = Lab::up("2 --queues 2") else { return };
    let busy = Config { busy_poll: true, ..config(Io::Xdp) };
    let [mut a, mut b] = [1, 2].map(|host| Peer::open(&lab, host, &busy));
    let (mut preferred, mut len) = (0, 4);
    // SAFETY: the kernel writes one integer, as `len` says.
    unsafe {
        libc::getsockopt(
            a.ios[0].fds()[0],
            libc::SOL_SOCKET,
            libc::SO_PREFER_BUSY_POLL,
            (&raw mut preferred).cast(),
            &mut len,
        )
    };
    assert_eq!(preferred, 1);
    a.meet(&mut b);
    a.delivers(&mut b, &[1000; 100]);
}
