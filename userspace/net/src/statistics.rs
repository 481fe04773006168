//! Counters that workers write and anyone reads.
//!
//! Each worker has a row of its own, and the control thread has one for what the kernel counts.
//! A row has one writer, so counting is a plain load and store, with no locked instruction.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

/// What is counted.
#[derive(Clone, Copy)]
pub(crate) enum Counter {
    SocketReceived,
    SocketSent,
    XdpReceived,
    XdpSent,
    TransmitFull,
    FillRingEmpty,
    BadFrame,
    Oversize,
    TooBig,
    Unreachable,
    SendFailed,
    SocketFull,
    RingFull,
    XdpDropped,
    InvalidDescriptor,
}

const EVENTS: [(&str, Counter); 6] = [
    ("socket_received", Counter::SocketReceived),
    ("socket_sent", Counter::SocketSent),
    ("xdp_received", Counter::XdpReceived),
    ("xdp_sent", Counter::XdpSent),
    ("transmit_full", Counter::TransmitFull),
    ("fill_ring_empty", Counter::FillRingEmpty),
];

const DROPS: [(&str, Counter); 9] = [
    ("bad_frame", Counter::BadFrame),
    ("oversize", Counter::Oversize),
    ("too_big", Counter::TooBig),
    ("unreachable", Counter::Unreachable),
    ("send_failed", Counter::SendFailed),
    ("socket_full", Counter::SocketFull),
    ("ring_full", Counter::RingFull),
    ("xdp_dropped", Counter::XdpDropped),
    ("invalid_descriptor", Counter::InvalidDescriptor),
];

/// One thread's counters.
#[derive(Debug, Default)]
pub(crate) struct Row(CachePadded<[AtomicU64; EVENTS.len() + DROPS.len()]>);

impl Row {
    pub(crate) fn add(&self, counter: Counter, count: usize) {
        self.set(counter, self.get(counter) + count as u64);
    }

    pub(crate) fn set(&self, counter: Counter, value: u64) {
        self.0[counter as usize].store(value, Relaxed);
    }

    fn get(&self, counter: Counter) -> u64 {
        self.0[counter as usize].load(Relaxed)
    }
}

/// A live view of the packet counters, summed over workers. Those that the kernel keeps are as of
/// the last [`Network::tick`](crate::Network::tick). `docs/running/networks.md` explains each name.
#[derive(Clone, Debug)]
pub struct Statistics {
    pub(crate) workers: Vec<Arc<Row>>,
    pub(crate) kernel: Arc<Row>,
}

impl Statistics {
    pub(crate) fn new(workers: usize) -> Self {
        Self { workers: (0..workers).map(|_| Arc::default()).collect(), kernel: Arc::default() }
    }

    /// Packets dropped, by reason. The names are the same on both backends.
    pub fn drops(&self) -> impl Iterator<Item = (&'static str, u64)> {
        DROPS.iter().map(|&(name, counter)| (name, self.sum(counter)))
    }

    /// Packets carried by each path, and the times that a ring ran out, by name.
    pub fn events(&self) -> impl Iterator<Item = (&'static str, u64)> {
        EVENTS.iter().map(|&(name, counter)| (name, self.sum(counter)))
    }

    fn sum(&self, counter: Counter) -> u64 {
        self.workers.iter().chain([&self.kernel]).map(|row| row.get(counter)).sum()
    }
}
