//! The UDP backend: a kernel socket for each worker, read and written in batches.
//!
//! It needs no privilege. The AF_XDP backend keeps one too, for what only the kernel can carry.

mod mmsg;
pub(crate) mod socket;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;

use socket2::Socket;

use self::mmsg::{BATCH_PACKETS, Batch, Packet};
use crate::statistics::{Counter, Row};
use crate::{MAX_PAYLOAD_BYTES, PacketIo};

/// What one worker's two batches take.
pub(crate) const MEMORY_BYTES: usize = 2 * mmsg::MEMORY_BYTES;

/// One worker's socket.
pub(crate) struct UdpIo {
    socket: Arc<Socket>,
    fds: [RawFd; 1],
    /// An IPv6 socket takes IPv4 addresses in their mapped form.
    ipv6: bool,
    incoming: Batch,
    outgoing: Batch,
    /// The packet in each slot of `outgoing`, of which the first `sent` have gone.
    queued: Vec<Packet>,
    sent: usize,
    /// Whether the kernel can cut one buffer into several packets (UDP GSO).
    segmenting: bool,
    counters: Arc<Row>,
}

impl UdpIo {
    pub(crate) fn new(socket: Arc<Socket>, counters: Arc<Row>) -> Self {
        Self {
            fds: [socket.as_raw_fd()],
            ipv6: socket.local_addr().is_ok_and(|address| address.is_ipv6()),
            incoming: Batch::new(),
            outgoing: Batch::new(),
            queued: Vec::with_capacity(BATCH_PACKETS),
            sent: 0,
            segmenting: socket::can_segment(&socket),
            socket,
            counters,
        }
    }

    /// Makes one system call's worth of progress. False if the socket is full.
    fn send_some(&mut self, segmenting: bool) -> bool {
        let (slots, first) = (&self.queued, self.sent);
        let error = match self.outgoing.send(&self.socket, slots, first, segmenting) {
            Ok(count) => {
                self.counters.add(Counter::SocketSent, count);
                self.sent += count;
                return true;
            }
            Err(error) => error,
        };
        let reason = match error.raw_os_error().unwrap_or(0) {
            libc::EAGAIN | libc::EINTR => return false,
            code if segmenting => {
                // EIO is a device or a tunnel that cannot segment. Any other error may belong to
                // one packet of the run, so the packets get a try each.
                self.segmenting = code != libc::EIO;
                return self.send_some(false);
            }
            libc::EMSGSIZE => Counter::TooBig,
            libc::ENETUNREACH | libc::EHOSTUNREACH | libc::ENETDOWN => Counter::Unreachable,
            libc::EAFNOSUPPORT | libc::EADDRNOTAVAIL | libc::EINVAL => Counter::Unreachable,
            _ => Counter::SendFailed,
        };
        self.counters.add(reason, 1);
        self.sent += 1;
        true
    }
}

impl PacketIo for UdpIo {
    fn receive(&mut self, deliver: &mut dyn FnMut(SocketAddr, &mut [u8])) -> usize {
        let counters = &self.counters;
        let received: io::Result<usize> =
            self.incoming.receive(&self.socket, |packet| match packet {
                Some((from, payload)) => deliver(from, payload),
                None => counters.add(Counter::Oversize, 1),
            });
        // An unconnected socket reports no ICMP errors, so an error only means "nothing now".
        let count = received.unwrap_or(0);
        counters.add(Counter::SocketReceived, count);
        count
    }

    fn frame(&mut self) -> Option<&mut [u8]> {
        if self.queued.len() == BATCH_PACKETS && self.flush() {
            self.counters.add(Counter::TransmitFull, 1);
            return None;
        }
        Some(self.outgoing.slot(self.queued.len()))
    }

    fn send(&mut self, to: SocketAddr, len: usize) {
        let to = match to {
            SocketAddr::V4(to) if self.ipv6 => (to.ip().to_ipv6_mapped(), to.port()).into(),
            to => to,
        };
        if len > MAX_PAYLOAD_BYTES {
            self.counters.add(Counter::TooBig, 1);
        } else if self.queued.len() == BATCH_PACKETS {
            self.counters.add(Counter::SendFailed, 1);
        } else {
            self.queued.push(Packet { to, len });
        }
    }

    fn flush(&mut self) -> bool {
        while self.sent < self.queued.len() {
            if !self.send_some(self.segmenting) {
                return true;
            }
        }
        self.queued.clear();
        self.sent = 0;
        false
    }

    fn fds(&self) -> &[RawFd] {
        &self.fds
    }
}
