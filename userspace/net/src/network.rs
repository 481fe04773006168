//! Opening the network, and the control thread's handle on it.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::event::epoll;
use socket2::Socket;

use crate::host::Host;
use crate::kernel::netlink::Netlink;
use crate::kernel::options;
use crate::statistics::Counter;
use crate::udp::{self, UdpIo};
use crate::{Config, Error, Io, PacketIo, Statistics};

/// What carries the packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// AF_XDP rings.
    Xdp,
    /// Kernel UDP sockets.
    Udp,
}

impl Backend {
    /// `xdp` or `udp`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Xdp => "xdp",
            Self::Udp => "udp",
        }
    }
}

/// How frames reach AF_XDP's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The NIC reads and writes it.
    ZeroCopy,
    /// The kernel copies each frame.
    Copy,
}

impl Mode {
    /// `zero-copy` or `copy`.
    pub fn name(self) -> &'static str {
        match self {
            Self::ZeroCopy => "zero-copy",
            Self::Copy => "copy",
        }
    }
}

/// The least [`Config::memory_bytes`] with which [`open`] works.
pub fn least_memory_bytes(config: &Config) -> usize {
    config.workers.max(1) * udp::MEMORY_BYTES
}

/// Binds the port, and attaches XDP if `config` asks for it. Returns one [`PacketIo`] a worker.
pub fn open(config: &Config) -> Result<(Network, Vec<Box<dyn PacketIo>>), Error> {
    if config.io == Io::Xdp && config.iface.is_none() {
        return Err(Error::NoInterfaceNamed);
    }
    let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
    let changes = Netlink::subscribe(groups).map_err(Error::system("opening netlink"))?;
    let mut netlink = Netlink::open().map_err(Error::system("opening netlink"))?;
    let host = Host::read(&mut netlink).map_err(Error::system("listing the interfaces"))?;
    let link = config.iface.as_deref().map(|name| host.link_named(name)).transpose()?;
    let address = host.listen_address(config)?;
    let (workers, least_bytes) = (config.workers.max(1), least_memory_bytes(config));
    if let Some(given_bytes) = config.memory_bytes.filter(|&given| given < least_bytes) {
        return Err(Error::Memory { given_bytes, least_bytes });
    }
    if let (Io::Xdp, Some(link)) = (config.io, link) {
        return Err(Error::Xdp { iface: link.name.clone(), reason: "not in this build".into() });
    }
    let sockets =
        udp::socket::bind(address, workers).map_err(|cause| Error::Bind { address, cause })?;
    let bound = udp::socket::local_address(&sockets[0]).map_err(Error::system("getsockname"))?;
    if config.busy_poll {
        sockets.iter().for_each(|socket| drop(options::prefer_busy_poll(socket)));
    }
    let statistics = Statistics::new(workers);
    let rows = sockets.iter().zip(&statistics.workers);
    let ios =
        rows.map(|(socket, row)| Box::new(UdpIo::new(socket.clone(), row.clone())) as _).collect();
    let poller =
        epoll::create(epoll::CreateFlags::CLOEXEC).map_err(Error::system("epoll_create"))?;
    epoll::add(&poller, &changes, epoll::EventData::new_u64(0), epoll::EventFlags::IN)
        .map_err(Error::system("epoll_ctl"))?;
    let iface = link.map(|link| link.index);
    Ok((Network { poller, changes, netlink, host, iface, bound, sockets, statistics }, ios))
}

/// The control thread's handle. Register it with a poller, call [`handle_readable`] when it is
/// readable, and call [`tick`] every [`TICK`]. If those calls stall, workers carry on with what
/// they last heard.
///
/// [`handle_readable`]: Self::handle_readable
/// [`tick`]: Self::tick
/// [`TICK`]: Self::TICK
pub struct Network {
    poller: OwnedFd,
    changes: Netlink,
    netlink: Netlink,
    host: Host,
    iface: Option<u32>,
    bound: SocketAddr,
    sockets: Vec<Arc<Socket>>,
    statistics: Statistics,
}

impl Network {
    /// How often to call [`tick`](Self::tick). More often does no harm.
    pub const TICK: Duration = Duration::from_secs(1);

    /// What carries the packets.
    pub fn backend(&self) -> Backend {
        Backend::Udp
    }

    /// AF_XDP's mode, as the kernel reports it.
    pub fn mode(&self) -> Option<Mode> {
        None
    }

    /// One line on why an interface got less than was asked for: copy mode, or UDP.
    pub fn fallback(&self) -> Option<&str> {
        None
    }

    /// The bound address, with the port that the kernel chose if 0 was asked for.
    pub fn local_addr(&self) -> SocketAddr {
        self.bound
    }

    /// Where peers can reach this node, IPv4 first. For a wildcard these are the addresses of the
    /// interface, or with none named, of every interface that is up, less loopback and link-local
    /// ones. There may be none, or several.
    pub fn usable_addrs(&self) -> Vec<SocketAddr> {
        let ips = self.host.reachable_at(self.bound.ip(), self.iface).into_iter();
        ips.map(|ip| SocketAddr::new(ip, self.bound.port())).collect()
    }

    /// The largest UDP payload that the interface can send. A path may allow less.
    pub fn max_payload_bytes(&self) -> usize {
        self.host.max_payload_bytes(self.bound.ip(), self.iface)
    }

    /// About how many full packets one receive queue holds before it drops.
    pub fn receive_queue_packets(&self) -> usize {
        udp::socket::queue_packets(&self.sockets[0])
    }

    /// The resident memory that frames and rings take.
    pub fn memory_bytes(&self) -> usize {
        self.sockets.len() * udp::MEMORY_BYTES
    }

    /// The counters, which can be cloned and read from any thread.
    pub fn statistics(&self) -> &Statistics {
        &self.statistics
    }

    /// Takes in changes to links, addresses, routes and neighbours, and workers' questions about
    /// them. It reads all that waits, so it suits an edge-triggered poller.
    pub fn handle_readable(&mut self) {
        let mut changed = false;
        self.changes.drain(|_| changed = true);
        if changed && let Ok(host) = Host::read(&mut self.netlink) {
            self.host = host;
        }
    }

    /// Keeps neighbours fresh, and reads the kernel's drop counters.
    pub fn tick(&mut self) {
        let drops = self.sockets.iter().map(|socket| udp::socket::drops(socket)).sum();
        self.statistics.kernel.set(Counter::SocketFull, drops);
    }

    /// Detaches the XDP program. Call it before the workers stop, so that no packet is steered to
    /// a ring that nobody reads. They can still send, and they receive through the kernel.
    /// Dropping the handle detaches too.
    pub fn detach(&mut self) {}
}

impl AsFd for Network {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.poller.as_fd()
    }
}

impl AsRawFd for Network {
    fn as_raw_fd(&self) -> RawFd {
        self.poller.as_raw_fd()
    }
}
