//! An open network whose workers and control thread are all driven by the test's one thread.

use std::net::SocketAddr;

use gravicast_net::{Config, Io, Network, PacketIo, open};

use crate::lab::{Lab, eventually};

pub(crate) struct Peer {
    pub(crate) network: Network,
    pub(crate) ios: Vec<Box<dyn PacketIo>>,
}

pub(crate) fn config(io: Io) -> Config {
    Config { iface: Some("eth0".into()), io, ..Config::default() }
}

impl Peer {
    pub(crate) fn open(lab: &Lab, host: usize, config: &Config) -> Self {
        let (network, ios) = lab.on(host, || open(config)).unwrap();
        Self { network, ios }
    }

    /// AF_XDP on hosts 1 and 2, with the first already sending to the second through its ring.
    pub(crate) fn pair(lab: &Lab) -> (Self, Self) {
        let [mut a, mut b] = [1, 2].map(|host| Self::open(lab, host, &config(Io::Xdp)));
        a.meet(&mut b);
        (a, b)
    }

    pub(crate) fn addr(&self) -> SocketAddr {
        self.network.usable_addrs()[0]
    }

    /// A counter or a drop reason.
    pub(crate) fn count(&mut self, name: &str) -> u64 {
        self.network.tick();
        let statistics = self.network.statistics();
        statistics.events().chain(statistics.drops()).find(|&(found, _)| found == name).unwrap().1
    }

    /// Queues a packet on the first worker, waiting for a frame if need be.
    pub(crate) fn queue(&mut self, to: SocketAddr, payload: &[u8]) {
        let io = &mut self.ios[0];
        eventually("a frame is free", || io.frame().is_some());
        io.frame().unwrap()[..payload.len()].copy_from_slice(payload);
        io.send(to, payload.len());
    }

    pub(crate) fn flush(&mut self) {
        eventually("the flush is done", || !self.ios[0].flush());
    }

    pub(crate) fn send(&mut self, to: SocketAddr, payload: &[u8]) {
        self.queue(to, payload);
        self.flush();
    }

    /// All that is waiting, on every worker.
    pub(crate) fn drain(&mut self) -> Vec<(SocketAddr, Vec<u8>)> {
        let mut packets = Vec::new();
        for io in &mut self.ios {
            while io.receive(&mut |from, payload| packets.push((from, payload.to_vec()))) > 0 {}
        }
        packets
    }

    /// Waits for `count` packets, not counting those of [`meet`](Self::meet).
    #[track_caller]
    pub(crate) fn receive(&mut self, count: usize) -> Vec<(SocketAddr, Vec<u8>)> {
        let mut packets = Vec::new();
        eventually("the packets arrive", || {
            packets.extend(
                self.drain().into_iter().filter(|(_, payload)| !payload.starts_with(b"meet")),
            );
            packets.len() >= count
        });
        packets
    }

    /// Sends until a packet gets to `other` by this peer's own backend.
    #[track_caller]
    pub(crate) fn meet(&mut self, other: &mut Self) {
        let own_path = if self.network.mode().is_some() { "xdp_sent" } else { "socket_sent" };
        let (mut sent, mut number) = (Vec::new(), 0);
        other.drain();
        eventually("the peers meet", || {
            other.network.tick();
            number += 1;
            let (before, payload) = (self.count(own_path), format!("meet {number}").into_bytes());
            self.send(other.addr(), &payload);
            if self.count(own_path) > before {
                sent.push(payload);
            }
            other.drain().iter().any(|(_, payload)| sent.contains(payload))
        });
    }

    /// Checks that packets of these sizes get to `other` whole, in order, and from our address.
    #[track_caller]
    pub(crate) fn delivers(&mut self, other: &mut Self, sizes: &[usize]) {
        let packet =
            |(index, &len)| (self.addr(), (0..len).map(|at| (at * 7 + index) as u8).collect());
        let packets: Vec<(_, Vec<u8>)> = sizes.iter().enumerate().map(packet).collect();
        packets.iter().for_each(|(_, payload)| self.queue(other.addr(), payload));
        self.flush();
        assert!(other.receive(packets.len()) == packets, "the packets differ");
    }
}
