//! The UDP ends of `pub --from` and `sub --to`: one datagram is one message.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Context, anyhow};
use rustix::io::Errno;
use rustix::net::sockopt;

/// More than any UDP datagram holds.
const DATAGRAM_BYTES_MAX: usize = 1 << 16;

/// A guess: room for a burst of about 10,000 small datagrams.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// Parses `udp://HOST:PORT`.
pub(crate) fn address(text: &str) -> Result<SocketAddr, String> {
    const FORM: &str = "write udp://IP:PORT, like udp://127.0.0.1:8125";
    let address = text.trim().strip_prefix("udp://").ok_or(FORM)?.trim_end_matches('/');
    let found = address.to_socket_addrs().map_err(|cause| format!("{cause}; {FORM}"))?;
    let first = found.min_by_key(SocketAddr::is_ipv6);
    first.filter(|address| address.port() != 0).ok_or_else(|| FORM.into())
}

/// A socket that takes datagrams in.
pub(crate) struct UdpInput {
    socket: UdpSocket,
    buffer: Vec<u8>,
}

impl UdpInput {
    pub(crate) fn bind(address: SocketAddr) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind(address).map_err(|cause| {
            anyhow!("cannot listen on udp://{address}: {cause}; give --from a free local port")
        })?;
        socket.set_nonblocking(true)?;
        // Only CAP_NET_ADMIN may go past net.core.rmem_max.
        sockopt::set_socket_recv_buffer_size_force(&socket, RECEIVE_BUFFER_BYTES)
            .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, RECEIVE_BUFFER_BYTES))?;
        Ok(Self { socket, buffer: vec![0; DATAGRAM_BYTES_MAX] })
    }

    /// The next datagram, if one waits.
    pub(crate) fn receive(&mut self) -> anyhow::Result<Option<&[u8]>> {
        match self.socket.recv(&mut self.buffer) {
            Ok(bytes) => Ok(Some(&self.buffer[..bytes])),
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(cause) => Err(cause).context("cannot receive a datagram"),
        }
    }

    /// The datagrams that the kernel has dropped at this socket.
    ///
    /// `SO_RXQ_OVFL` reports the count only with the next datagram, so it misses the end of a
    /// burst.
    pub(crate) fn kernel_drops(&self) -> Option<u64> {
        const INODE_COLUMN: usize = 9;
        let inode = rustix::fs::fstat(&self.socket).ok()?.st_ino.to_string();
        let ipv4 = self.socket.local_addr().ok()?.is_ipv4();
        let table =
            fs::read_to_string(if ipv4 { "/proc/net/udp" } else { "/proc/net/udp6" }).ok()?;
        let mut rows = table.lines().map(str::split_whitespace);
        rows.find(|row| row.clone().nth(INODE_COLUMN) == Some(&inode))?.next_back()?.parse().ok()
    }
}

impl AsFd for UdpInput {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A socket that sends datagrams to one address, whether or not anything listens there yet.
pub(crate) struct UdpOutput {
    socket: UdpSocket,
    to: SocketAddr,
}

impl UdpOutput {
    pub(crate) fn open(to: SocketAddr) -> io::Result<Self> {
        let any =
            if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let socket = UdpSocket::bind(SocketAddr::new(any, 0))?;
        // NMEA listeners expect a subnet's broadcast address.
        socket.set_broadcast(true)?;
        Ok(Self { socket, to })
    }

    /// Sends one datagram, or says why not.
    pub(crate) fn send(&self, datagram: &[u8]) -> Result<(), String> {
        self.socket.send_to(datagram, self.to).map(drop).map_err(
            |cause| match Errno::from_io_error(&cause) {
                Some(Errno::MSGSIZE) => format!("{} bytes do not fit a datagram", datagram.len()),
                _ => format!("cannot send to udp://{}: {cause}", self.to),
            },
        )
    }
}
