//! Route netlink: questions with their answers, and a feed of changes. Neither needs a privilege.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_REQUEST, NetlinkHeader, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_sys::protocols::NETLINK_ROUTE;
use netlink_sys::{Socket, SocketAddr};

/// The kernel puts at most 32 KiB of a dump in one datagram.
const DATAGRAM_BYTES: usize = 32 * 1024;

/// A route netlink socket.
pub(crate) struct Netlink {
    socket: Socket,
    buffer: Vec<u8>,
    sequence: u32,
}

impl Netlink {
    pub(crate) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind(&SocketAddr::new(0, 0))?;
        // The kernel answers within the call that asks, so there is never anything to wait for.
        socket.set_non_blocking(true)?;
        Ok(Self { socket, buffer: Vec::with_capacity(DATAGRAM_BYTES), sequence: 0 })
    }

    /// Hears of the changes in these `RTNLGRP_*` groups from now on. Ask nothing on such a socket.
    pub(crate) fn subscribe(&self, groups: &[u32]) -> io::Result<()> {
        groups.iter().try_for_each(|&group| self.socket.add_membership(group))
    }

    /// Asks for one object.
    pub(crate) fn get(&mut self, request: RouteNetlinkMessage) -> io::Result<RouteNetlinkMessage> {
        self.ask(request, 0)?.pop().ok_or_else(|| io::ErrorKind::InvalidData.into())
    }

    /// Asks for every object of a kind.
    pub(crate) fn dump(
        &mut self,
        request: RouteNetlinkMessage,
    ) -> io::Result<Vec<RouteNetlinkMessage>> {
        self.ask(request, NLM_F_DUMP)
    }

    /// Passes each waiting change to `handle`. `None` stands for changes that were lost to a full
    /// socket, or that could not be read.
    pub(crate) fn drain(&mut self, mut handle: impl FnMut(Option<RouteNetlinkMessage>)) {
        loop {
            match self.read() {
                Ok(()) => split(&self.buffer).for_each(|message| {
                    handle(match message.map(|message| message.payload) {
                        Some(NetlinkPayload::InnerMessage(change)) => Some(change),
                        _ => None,
                    });
                }),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => handle(None),
                Err(_) => return,
            }
        }
    }

    fn ask(
        &mut self,
        request: RouteNetlinkMessage,
        flags: u16,
    ) -> io::Result<Vec<RouteNetlinkMessage>> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message = NetlinkMessage::new(NetlinkHeader::default(), request.into());
        message.header.flags = NLM_F_REQUEST | flags;
        message.header.sequence_number = self.sequence;
        message.finalize();
        self.buffer.clear();
        self.buffer.resize(message.buffer_len(), 0);
        message.serialize(&mut self.buffer);
        self.socket.send(&self.buffer, 0)?;

        let mut answers = Vec::new();
        loop {
            self.read()?;
            let replies = split(&self.buffer).flatten();
            for reply in replies.filter(|reply| reply.header.sequence_number == self.sequence) {
                match reply.payload {
                    NetlinkPayload::InnerMessage(answer) if flags == 0 => return Ok(vec![answer]),
                    NetlinkPayload::InnerMessage(answer) => answers.push(answer),
                    NetlinkPayload::Error(error) => return Err(error.to_io()),
                    NetlinkPayload::Done(_) => return Ok(answers),
                    _ => {}
                }
            }
        }
    }

    fn read(&mut self) -> io::Result<()> {
        self.buffer.clear();
        self.socket.recv(&mut self.buffer, 0).map(drop)
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// The messages of one datagram. One that does not parse is `None`, and does not hide the rest.
fn split(mut datagram: &[u8]) -> impl Iterator<Item = Option<NetlinkMessage<RouteNetlinkMessage>>> {
    std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(*datagram.first_chunk()?) as usize;
        let message = datagram.get(..len).filter(|message| !message.is_empty())?;
        datagram = datagram.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(NetlinkMessage::deserialize(message).ok())
    })
}
