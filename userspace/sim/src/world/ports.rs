//! Where the hosts meet the network: their addresses, the traffic that they have sent and received,
//! and the faults that act on packets by their hosts (partitions, blocks and holds).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use gravicast_proto::Instant;
use rustc_hash::FxHashMap;

use super::blocks::Blocks;
use super::schedule::{Schedule, Task};
use crate::host_id::HostId;
use crate::network::{ETHERNET_BYTES, Flight, Network, Progress, Traffic, header_bytes};
use crate::scenario::Hold;

const UDP_PORT: u16 = 7470;

struct Port {
    address: SocketAddr,
    /// The host's side of a partition, and when the partition heals. Only hosts on the same side
    /// reach each other.
    partition: Option<(u64, Instant)>,
    /// How the packets that the host sends are held back, and since when.
    hold: Option<(Hold, Instant)>,
    traffic: Traffic,
}

impl Port {
    fn side_at(&self, now: Instant) -> Option<u64> {
        self.partition.filter(|&(_, until)| now < until).map(|(side, _)| side)
    }
}

/// Every host's port, and the network between the ports.
pub(super) struct Ports {
    network: Network,
    ports: Vec<Port>,
    /// Every address that a host has ever had. A packet to a host's former address still loads the
    /// links, and is dropped when it arrives.
    owners: FxHashMap<SocketAddr, HostId>,
    blocks: Blocks,
    ipv6: bool,
}

impl Ports {
    pub(super) fn new(network: Network, hosts: usize, ipv6: bool) -> Self {
        let (owners, blocks) = (FxHashMap::default(), Blocks::default());
        let mut ports = Self { network, ports: Vec::new(), owners, blocks, ipv6 };
        for host in (0..hosts).map(HostId) {
            let (address, traffic) = (ports.allot_address(host), Traffic::default());
            ports.ports.push(Port { address, partition: None, hold: None, traffic });
        }
        ports
    }

    pub(super) fn network(&self) -> &Network {
        &self.network
    }

    pub(super) fn network_mut(&mut self) -> &mut Network {
        &mut self.network
    }

    pub(super) fn address(&self, host: HostId) -> SocketAddr {
        self.ports[host.0].address
    }

    pub(super) fn traffic(&self, host: HostId) -> Traffic {
        self.ports[host.0].traffic
    }

    /// Gives `host` an address that no host has had before.
    pub(super) fn change_address(&mut self, host: HostId) {
        self.ports[host.0].address = self.allot_address(host);
    }

    /// Cuts `host` off from all hosts that are not on the same `side`, up to the time `until`.
    pub(super) fn partition(&mut self, host: HostId, side: u64, until: Instant) {
        self.ports[host.0].partition = Some((side, until));
    }

    /// Drops the packets from each of `senders` to each of `recipients`, up to the time `until`.
    pub(super) fn block(&mut self, senders: &[HostId], recipients: &[HostId], until: Instant) {
        self.blocks.add(senders, recipients, until);
    }

    pub(super) fn hold(&mut self, host: HostId, hold: Hold, now: Instant) {
        self.ports[host.0].hold = Some((hold, now));
    }

    /// Sends a packet from a host. Returns the packet if it reaches its recipient without delay.
    pub(super) fn send(
        &mut self,
        from: HostId,
        destination: SocketAddr,
        payload: Vec<u8>,
        schedule: &mut Schedule,
    ) -> Option<Flight> {
        let port = &mut self.ports[from.0];
        port.traffic.sent_packets += 1;
        port.traffic.sent_bytes +=
            (payload.len() + header_bytes(destination) + ETHERNET_BYTES) as u64;
        let to = *self.owners.get(&destination)?;
        let flight = Flight { from, to, source: port.address, destination, hops: 0, payload };
        if let Some((hold, since)) = port.hold
            && schedule.now() < since + hold.period.0
        {
            schedule.plan(since + hold.period.0 + hold.after.0, Task::Packet(flight.clone()));
            if !hold.replay {
                return None;
            }
        }
        self.carry(flight, schedule)
    }

    /// Takes a packet as far as it can go now, and plans the rest of its way. Returns the packet if
    /// it has reached its recipient.
    pub(super) fn carry(&mut self, mut flight: Flight, schedule: &mut Schedule) -> Option<Flight> {
        let (now, bytes) =
            (schedule.now(), flight.payload.len() + header_bytes(flight.destination));
        match self.network.carry(now, (flight.from, flight.to), bytes, &mut flight.hops) {
            Progress::Underway { at, twice } => {
                if twice {
                    schedule.plan(at, Task::Packet(flight.clone()));
                }
                schedule.plan(at, Task::Packet(flight));
                None
            }
            Progress::Arrived => self.arrive(now, flight, bytes + ETHERNET_BYTES),
            Progress::Dropped => None,
        }
    }

    fn arrive(&mut self, now: Instant, flight: Flight, frame_bytes: usize) -> Option<Flight> {
        let senders_side = self.ports[flight.from.0].side_at(now);
        let port = &mut self.ports[flight.to.0];
        if port.side_at(now) != senders_side
            || port.address != flight.destination
            || self.blocks.drops(now, flight.from, flight.to)
        {
            return None;
        }
        port.traffic.received_packets += 1;
        port.traffic.received_bytes += frame_bytes as u64;
        Some(flight)
    }

    fn allot_address(&mut self, host: HostId) -> SocketAddr {
        let number = self.owners.len() as u32 + 1;
        let ip = match self.ipv6 {
            true => IpAddr::V6(Ipv6Addr::from(0xfd00 << 112 | u128::from(number))),
            false => IpAddr::V4(Ipv4Addr::from((10 << 24) + number)),
        };
        let address = SocketAddr::new(ip, UDP_PORT);
        self.owners.insert(address, host);
        address
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use gravicast_proto::Rng;
    use rand::SeedableRng;

    use super::*;

    /// Three hosts on a network without delay, so that `send` returns what arrives.
    fn three_hosts() -> (Ports, Schedule) {
        let text = "duration = '1s'\nnetwork.delay = '0s'\nnodes = [{ name = 'n', count = 3 }]";
        let network = Network::new(&text.parse().unwrap(), Rng::seed_from_u64(1));
        (Ports::new(network, 3, false), Schedule::new(3))
    }

    #[test]
    fn a_partition_parts_its_sides_until_it_heals() {
        let (mut ports, mut schedule) = three_hosts();
        let heals_at = Instant::at(Duration::from_secs(1));
        ports.partition(HostId(0), 7, heals_at);
        ports.partition(HostId(1), 7, heals_at);
        let [near, far] = [1, 2].map(|host| ports.address(HostId(host)));
        assert!(ports.send(HostId(0), near, vec![0], &mut schedule).is_some());
        assert!(ports.send(HostId(0), far, vec![0], &mut schedule).is_none());
        schedule.advance(heals_at);
        assert!(ports.send(HostId(0), far, vec![0], &mut schedule).is_some());
    }

    #[test]
    fn a_packet_to_a_former_address_is_sent_but_not_received() {
        let (mut ports, mut schedule) = three_hosts();
        let former = ports.address(HostId(1));
        ports.change_address(HostId(1));
        assert!(ports.send(HostId(0), former, vec![0], &mut schedule).is_none());
        assert_eq!(ports.traffic(HostId(0)).sent_packets, 1);
        assert_eq!(ports.traffic(HostId(1)), Traffic::default());
    }
}
