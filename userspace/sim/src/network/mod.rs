//! The modelled network.
//!
//! A packet crosses its sender's link, the scenario's `network`, the trunks between two sites, and
//! its recipient's link. Only a link with a rate must be offered its packets in order of time, so
//! a packet crosses all other links in one step, which saves entries in the world's agenda.

mod link;
mod routes;

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::time::Duration;

use gravicast_proto::{Instant, Rng};

use crate::host_id::HostId;
use crate::scenario::{LinkSettings, Scenario, Time};
pub(crate) use link::ETHERNET_BYTES;
use link::{Crossing, Link};
use routes::Routes;

/// The default delay of a scenario's `network`: a guess at the time taken by one switch and two
/// hosts' network stacks.
const DELAY: Duration = Duration::from_micros(100);

/// What has crossed a host's port, with Ethernet, IP and UDP headers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Traffic {
    /// The packets that the host sent.
    pub sent_packets: u64,
    /// The bytes of the packets sent.
    pub sent_bytes: u64,
    /// The packets that reached the host.
    pub received_packets: u64,
    /// The bytes of the packets received.
    pub received_bytes: u64,
}

/// A packet on its way.
#[derive(Debug, Clone)]
pub(crate) struct Flight {
    pub(crate) from: HostId,
    pub(crate) to: HostId,
    pub(crate) source: SocketAddr,
    pub(crate) destination: SocketAddr,
    /// The number of links that the packet has crossed.
    pub(crate) hops: usize,
    pub(crate) payload: Vec<u8>,
}

/// The bytes of the IP and UDP headers of a packet to `address`.
pub(crate) fn header_bytes(address: SocketAddr) -> usize {
    if address.is_ipv4() { 28 } else { 48 }
}

/// Where a packet has got to.
pub(crate) enum Progress {
    /// The packet is at its recipient.
    Arrived,
    /// The packet must be carried further at the time `at`, along with a duplicate if `twice`.
    Underway {
        at: Instant,
        twice: bool,
    },
    Dropped,
}

/// The packets that the network dropped.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Losses {
    pub(crate) lost: u64,
    pub(crate) queue_full: u64,
    pub(crate) too_large: u64,
}

#[derive(Debug, Clone)]
pub(crate) struct Network {
    /// The scenario's `network`, which every packet crosses once.
    shared: Link,
    trunks: Vec<Link>,
    /// The link between each host and its site.
    host_links: Vec<Link>,
    losses: Losses,
    routes: Routes,
    rng: Rng,
}

impl Network {
    pub(crate) fn new(scenario: &Scenario, rng: Rng) -> Self {
        let delay = scenario.network.delay.or(Some(Time(DELAY)));
        let groups = scenario.groups().iter();
        Self {
            shared: Link::new(&LinkSettings { delay, ..scenario.network }),
            trunks: scenario.trunks.iter().map(|trunk| Link::new(&trunk.link)).collect(),
            host_links: groups
                .flat_map(|group| vec![Link::new(&group.link); group.count()])
                .collect(),
            losses: Losses::default(),
            routes: Routes::new(scenario),
            rng,
        }
    }

    pub(crate) fn change_shared_link(&mut self, settings: &LinkSettings) {
        self.shared.change(settings);
    }

    /// Changes the trunk at `index` of the scenario's trunks.
    pub(crate) fn change_trunk(&mut self, index: usize, settings: &LinkSettings) {
        self.trunks[index].change(settings);
    }

    pub(crate) fn change_host_link(&mut self, host: HostId, settings: &LinkSettings) {
        self.host_links[host.0].change(settings);
    }

    /// The bits a second that can reach `host` over its own link, if that link has a rate.
    pub(crate) fn downlink_rate(&self, host: HostId) -> Option<NonZeroU64> {
        self.host_links[host.0].rate(true)
    }

    pub(crate) fn losses(&self) -> Losses {
        self.losses
    }

    /// Counts a packet that found its recipient's receive ring full, like one dropped by a link.
    pub(crate) fn count_full_receive_ring(&mut self) {
        self.losses.queue_full += 1;
    }

    /// Forgets what waits at the links, so that time can start over.
    pub(crate) fn empty_queues(&mut self) {
        let links = self.host_links.iter_mut().chain(&mut self.trunks).chain([&mut self.shared]);
        links.for_each(Link::empty_queues);
    }

    /// Takes an IP packet of `bytes` as far as it can go now. `hops` is the number of links that
    /// the packet has crossed, and is kept up to date.
    pub(crate) fn carry(
        &mut self,
        now: Instant,
        (from, to): (HostId, HostId),
        bytes: usize,
        hops: &mut usize,
    ) -> Progress {
        let route = self.routes.between(from, to);
        let mut at = now;
        while *hops < route.len() + 3 {
            let (link, back) = match *hops {
                0 => (&mut self.host_links[from.0], false),
                1 => (&mut self.shared, false),
                hop => match route.get(hop - 2) {
                    Some(&(trunk, back)) => (&mut self.trunks[trunk], back),
                    None => (&mut self.host_links[to.0], true),
                },
            };
            if link.rate(back).is_some() && at > now {
                break;
            }
            *hops += 1;
            let counter = match link.cross(at, back, bytes, &mut self.rng) {
                Crossing::Arrives { at, twice: true } => {
                    return Progress::Underway { at, twice: true };
                }
                Crossing::Arrives { at: next, .. } => {
                    at = next;
                    continue;
                }
                Crossing::Lost => &mut self.losses.lost,
                Crossing::QueueFull => &mut self.losses.queue_full,
                Crossing::TooLarge => &mut self.losses.too_large,
            };
            *counter += 1;
            return Progress::Dropped;
        }
        if at > now { Progress::Underway { at, twice: false } } else { Progress::Arrived }
    }
}
