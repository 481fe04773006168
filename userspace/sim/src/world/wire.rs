//! Packets between a node and the network: ports, partitions and holds.

use gravicast_proto::Instant;

use super::node::RECEIVE_PACKETS;
use super::{Host, HostId, Task, World};
use crate::network::{ETHERNET_BYTES, Flight, Progress, header_bytes};

impl World {
    /// Sends what the node on `from` has just transmitted.
    pub(super) fn send_all(&mut self, from: HostId) {
        let mut sent = std::mem::take(&mut self.scratch.sent);
        for (destination, payload) in sent.drain(..) {
            let host = &mut self.hosts[from.0];
            host.traffic.sent_packets += 1;
            host.traffic.sent_bytes +=
                (payload.len() + header_bytes(destination) + ETHERNET_BYTES) as u64;
            let Some(&to) = self.addresses.get(&destination) else { continue };
            let flight = Flight { from, to, source: host.address, destination, hops: 0, payload };
            if let Some((hold, since)) = host.hold
                && self.now < since + hold.period.0
            {
                self.agenda.add(since + hold.period.0 + hold.after.0, Task::Packet(flight.clone()));
                if !hold.replay {
                    continue;
                }
            }
            self.carry(flight);
        }
        self.scratch.sent = sent;
    }

    pub(super) fn carry(&mut self, mut flight: Flight) {
        let bytes = flight.payload.len() + header_bytes(flight.destination);
        match self.network.carry(self.now, (flight.from, flight.to), bytes, &mut flight.hops) {
            Progress::Underway { at, twice } => {
                if twice {
                    self.agenda.add(at, Task::Packet(flight.clone()));
                }
                self.agenda.add(at, Task::Packet(flight));
            }
            Progress::Arrived => self.arrive(flight, bytes + ETHERNET_BYTES),
            Progress::Dropped => {}
        }
    }

    fn arrive(&mut self, flight: Flight, bytes: usize) {
        let side = self.hosts[flight.from.0].side_at(self.now);
        let host = &mut self.hosts[flight.to.0];
        if host.side_at(self.now) != side || host.address != flight.destination {
            return;
        }
        host.traffic.received_packets += 1;
        host.traffic.received_bytes += bytes as u64;
        let Some(node) = &mut host.node else { return };
        if node.inbox.len() < RECEIVE_PACKETS {
            node.inbox.push((flight.source, flight.payload));
            self.touch(flight.to);
        } else {
            self.network.losses.queue_full += 1;
        }
    }
}

impl Host {
    fn side_at(&self, now: Instant) -> u64 {
        if now < self.side_until { self.side } else { 0 }
    }
}
