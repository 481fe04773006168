//! What a node's turn leaves for the world to act on.

use std::net::SocketAddr;
use std::sync::Arc;

use gravicast_proto::{Instant, PublisherId, StreamCounters, Transmit};

/// One set of outputs serves all nodes in turn, so that a large cluster needs only one buffer for
/// the largest possible packet.
#[derive(Default)]
pub(super) struct Outputs {
    packet_buffer: Vec<u8>,
    packets: Vec<(SocketAddr, Vec<u8>)>,
    publisher_wakes: Vec<(Instant, PublisherId)>,
    /// The counters of every stream that any node has joined. They are kept to the end of the run.
    counters: Vec<Arc<StreamCounters>>,
}

impl Outputs {
    /// Collects packets from `poll` until it has no more.
    pub(super) fn transmit(&mut self, mut poll: impl FnMut(&mut [u8]) -> Option<Transmit>) {
        self.packet_buffer.resize(u16::MAX.into(), 0);
        while let Some(Transmit { to, len }) = poll(&mut self.packet_buffer) {
            self.packets.push((to, self.packet_buffer[..len].to_vec()));
        }
    }

    /// Takes the collected packets, each with its destination, in the order of their sending.
    pub(super) fn take_packets(&mut self) -> impl Iterator<Item = (SocketAddr, Vec<u8>)> {
        self.packets.drain(..)
    }

    pub(super) fn wake_publisher(&mut self, at: Instant, publisher: PublisherId) {
        self.publisher_wakes.push((at, publisher));
    }

    pub(super) fn next_publisher_wake(&mut self) -> Option<(Instant, PublisherId)> {
        self.publisher_wakes.pop()
    }

    pub(super) fn keep_counters(&mut self, counters: Arc<StreamCounters>) {
        self.counters.push(counters);
    }

    pub(super) fn counters(&self) -> &[Arc<StreamCounters>] {
        &self.counters
    }
}
