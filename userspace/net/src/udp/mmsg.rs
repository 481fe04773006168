//! `recvmmsg` and `sendmmsg` over a fixed set of packet slots.
//!
//! A run of packets of one size to one destination goes down as one message with a `UDP_SEGMENT`
//! option, so that it crosses the kernel's stack once and is cut up at the device.

use std::io;
use std::mem::zeroed;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::AsRawFd;

use libc::{cmsghdr, iovec, mmsghdr, sockaddr_in, sockaddr_in6};
use socket2::Socket;

use crate::MAX_PAYLOAD_BYTES;

/// Packets in one system call. It is also the most segments that every kernel with GSO takes.
pub(super) const BATCH_PACKETS: usize = 64;
pub(super) const MEMORY_BYTES: usize = BATCH_PACKETS * SLOT_BYTES + size_of::<Headers>();

const SLOT_BYTES: usize = MAX_PAYLOAD_BYTES.next_multiple_of(64);
/// The most that one message may carry before it is cut up: UDP's limit.
const RUN_BYTES: usize = 65_507 - 20;
/// A veth delivers a message uncut, and a peer's generic XDP hook would take one that fits a frame
/// for a single packet. One that is longer than any frame is passed to its kernel, which cuts it.
const RUN_BYTES_MIN: usize = 4096;

/// Where a slot's packet goes, and its length.
#[derive(Clone, Copy)]
pub(super) struct Packet {
    pub(super) to: SocketAddr,
    pub(super) len: usize,
}

/// Packet slots, and the headers that describe them to the kernel.
pub(super) struct Batch {
    slots: Box<[u8]>,
    headers: Box<Headers>,
}

struct Headers {
    messages: [mmsghdr; BATCH_PACKETS],
    buffers: [iovec; BATCH_PACKETS],
    names: [Name; BATCH_PACKETS],
    options: [SegmentOption; BATCH_PACKETS],
}

// SAFETY: the pointers inside are set before each call, to memory that the same `Batch` owns.
unsafe impl Send for Headers {}

#[repr(C)]
union Name {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

#[repr(C)]
struct SegmentOption {
    header: cmsghdr,
    segment_bytes: u16,
}

impl Batch {
    pub(super) fn new() -> Self {
        // SAFETY: these are C structs of integers and pointers, for which zero is valid.
        let headers = Box::new(unsafe { zeroed::<Headers>() });
        Self { slots: vec![0; BATCH_PACKETS * SLOT_BYTES].into(), headers }
    }

    pub(super) fn slot(&mut self, index: usize) -> &mut [u8] {
        &mut self.slots[index * SLOT_BYTES..][..MAX_PAYLOAD_BYTES]
    }

    /// Reads what waits, and passes each packet to `each`; `None` is one too long for a slot.
    pub(super) fn receive(
        &mut self,
        socket: &Socket,
        mut each: impl FnMut(Option<(SocketAddr, &mut [u8])>),
    ) -> io::Result<usize> {
        let Headers { messages, buffers, names, .. } = &mut *self.headers;
        for (index, slot) in self.slots.chunks_exact_mut(SLOT_BYTES).enumerate() {
            buffers[index] =
                iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: MAX_PAYLOAD_BYTES };
            let header = &mut messages[index].msg_hdr;
            header.msg_name = (&raw mut names[index]).cast();
            header.msg_namelen = size_of::<Name>() as _;
            header.msg_iov = &raw mut buffers[index];
            header.msg_iovlen = 1;
        }
        let (fd, no_timeout) = (socket.as_raw_fd(), std::ptr::null_mut());
        // SAFETY: each header points at a name and a slot of the lengths that it states.
        let count =
            unsafe { libc::recvmmsg(fd, messages.as_mut_ptr(), BATCH_PACKETS as _, 0, no_timeout) };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
        for (index, slot) in self.slots.chunks_exact_mut(SLOT_BYTES).enumerate().take(count) {
            let message = &messages[index];
            let whole = message.msg_hdr.msg_flags & libc::MSG_TRUNC == 0;
            each(whole.then(|| (names[index].read(), &mut slot[..message.msg_len as usize])));
        }
        Ok(count)
    }

    /// Sends `packets[first..]` from their slots, and returns how many went. An error is about the
    /// first of them, or its run.
    pub(super) fn send(
        &mut self,
        socket: &Socket,
        packets: &[Packet],
        first: usize,
        segmenting: bool,
    ) -> io::Result<usize> {
        let Headers { messages, buffers, names, options } = &mut *self.headers;
        for (index, slot) in self.slots.chunks_exact_mut(SLOT_BYTES).enumerate().take(packets.len())
        {
            let payload = &mut slot[..packets[index].len];
            buffers[index] =
                iovec { iov_base: payload.as_mut_ptr().cast(), iov_len: payload.len() };
        }
        // Borrowed once, since each new borrow of the array would void the pointers before it.
        let buffers = buffers[..packets.len()].as_mut_ptr();
        let (mut next, mut count) = (first, 0);
        while let Some(packet) = packets.get(next) {
            let run = if segmenting { run_length(&packets[next..]) } else { 1 };
            let header = &mut messages[count].msg_hdr;
            header.msg_namelen = names[count].write(packet.to) as _;
            header.msg_name = (&raw mut names[count]).cast();
            header.msg_iov = buffers.wrapping_add(next);
            header.msg_iovlen = run as _;
            options[count].write(packet.len);
            header.msg_control = (&raw mut options[count]).cast();
            header.msg_controllen = if run > 1 { size_of::<SegmentOption>() as _ } else { 0 };
            (next, count) = (next + run, count + 1);
        }
        // SAFETY: the first `count` headers point at names, options and slots of the stated lengths.
        let sent =
            unsafe { libc::sendmmsg(socket.as_raw_fd(), messages.as_mut_ptr(), count as _, 0) };
        let sent = usize::try_from(sent).map_err(|_| io::Error::last_os_error())?;
        Ok(messages[..sent].iter().map(|message| message.msg_hdr.msg_iovlen).sum())
    }
}

/// How many leading packets can be one message: all of one size, but for a shorter last one.
fn run_length(packets: &[Packet]) -> usize {
    let first = packets[0];
    let most = RUN_BYTES.checked_div(first.len).unwrap_or(1);
    let joins = |pair: &&[Packet]| {
        pair[0].len == first.len && pair[1].to == first.to && (1..=first.len).contains(&pair[1].len)
    };
    let run = (1 + packets.windows(2).take_while(joins).count()).min(most);
    let bytes = (run - 1) * first.len + packets[run - 1].len;
    if bytes < RUN_BYTES_MIN { 1 } else { run }
}

impl SegmentOption {
    fn write(&mut self, segment_bytes: usize) {
        self.header.cmsg_len = (size_of::<cmsghdr>() + size_of::<u16>()) as _;
        self.header.cmsg_level = libc::SOL_UDP;
        self.header.cmsg_type = libc::UDP_SEGMENT;
        self.segment_bytes = segment_bytes as u16;
    }
}

impl Name {
    /// An IPv4 sender reads as IPv4, also on an IPv6 socket.
    fn read(&self) -> SocketAddr {
        // SAFETY: both views are plain integers over bytes that started out zeroed.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        let port = u16::from_be(v4.sin_port);
        if i32::from(v4.sin_family) == libc::AF_INET {
            return (Ipv4Addr::from(v4.sin_addr.s_addr.to_ne_bytes()), port).into();
        }
        let ip = Ipv6Addr::from(v6.sin6_addr.s6_addr);
        match ip.to_ipv4_mapped() {
            Some(ip) => (ip, port).into(),
            None => SocketAddrV6::new(ip, port, 0, v6.sin6_scope_id).into(),
        }
    }

    /// Returns the length of what it wrote.
    fn write(&mut self, address: SocketAddr) -> usize {
        match address {
            SocketAddr::V4(address) => {
                self.v4 = sockaddr_in {
                    sin_family: libc::AF_INET as _,
                    sin_port: address.port().to_be(),
                    sin_addr: libc::in_addr { s_addr: u32::from_ne_bytes(address.ip().octets()) },
                    sin_zero: [0; 8],
                };
                size_of::<sockaddr_in>()
            }
            SocketAddr::V6(address) => {
                self.v6 = sockaddr_in6 {
                    sin6_family: libc::AF_INET6 as _,
                    sin6_port: address.port().to_be(),
                    sin6_flowinfo: 0,
                    sin6_addr: libc::in6_addr { s6_addr: address.ip().octets() },
                    sin6_scope_id: address.scope_id(),
                };
                size_of::<sockaddr_in6>()
            }
        }
    }
}
