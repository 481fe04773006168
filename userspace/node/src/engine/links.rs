//! The bounded queues between a node's threads, and how one thread wakes another.
//!
//! Packets and sections cross in the same rings that clients use. Commands and events cross in
//! queues of fixed size. All of it is set up at the start.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, fence};

use crossbeam_queue::ArrayQueue;
use gravicast_proto::{Event, Keyring, PublisherId, StreamId, StreamName, SubscriptionId, Update};
use gravicast_rings::{Bell, Consumer, Lease, Memory, Producer, Ring};
use rustix::event::{EventfdFlags, eventfd};

use crate::{Error, Result};

/// A ring of control packets: a few hundred of them, which is seconds' worth.
const CONTROL_RING_BYTES: usize = 256 << 10;

/// All the rings from one worker to the others: about as many packets as a receive queue holds.
const HANDOFF_BYTES: usize = 2 << 20;

/// The commands or events that can wait. Their sender keeps any more until there is room.
const QUEUE_ITEMS: usize = 1024;

/// Numbers a client's connection. None is used twice.
pub(super) type ConnectionId = u64;

/// From the control thread to a worker, in order.
pub(super) enum Command {
    Update(Update),
    Keys(Keyring),
    /// A stream's name, for subscribers with a wildcard. It holds until the node leaves the stream.
    Name(StreamId, StreamName),
    /// A client's bell for this worker, and the descriptor that the client wakes it by.
    Connect(ConnectionId, Bell, OwnedFd),
    Disconnect(ConnectionId),
    /// A publisher knows its members, so its ring is read from now on.
    OpenPublisher(PublisherId, ConnectionId, Arc<Lease>),
    /// A publisher is gone. What its ring holds is still sent.
    ClosePublisher(PublisherId),
    /// A subscriber's ring for this worker, and its first, on which it waits.
    OpenSubscriber {
        id: SubscriptionId,
        ring: Arc<Lease>,
        first: Arc<Lease>,
        wildcard: bool,
    },
    /// The socket that a subscriber polls.
    Signal(SubscriptionId, Arc<OwnedFd>),
    CloseSubscriber(SubscriptionId),
}

/// Wakes a thread, with a system call only if it said that it sleeps.
#[derive(Debug)]
pub(super) struct Alarm {
    sleeping: AtomicBool,
    /// Its thread polls this for edges, and so never has to read it.
    event: OwnedFd,
}

impl Alarm {
    fn new() -> Result<Self> {
        Ok(Self { sleeping: AtomicBool::new(false), event: event_fd()? })
    }

    /// Says that the thread will sleep. It must look at its queues once more before it does.
    pub(super) fn set(&self) {
        self.sleeping.store(true, Relaxed);
        fence(SeqCst);
    }

    pub(super) fn clear(&self) {
        self.sleeping.store(false, Relaxed);
    }

    /// Call this after giving the thread something to do.
    pub(super) fn wake(&self) {
        fence(SeqCst);
        if self.sleeping.load(Relaxed) && self.sleeping.swap(false, SeqCst) {
            self.wake_always();
        }
    }

    pub(super) fn wake_always(&self) {
        // It fails only once the counter is full, which takes 2^64 calls.
        let _ = rustix::io::write(&self.event, &1u64.to_ne_bytes());
    }
}

impl AsFd for Alarm {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event.as_fd()
    }
}

pub(super) fn event_fd() -> Result<OwnedFd> {
    eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)
        .map_err(Error::system("open an eventfd"))
}

/// What one worker shares with the other threads.
pub(super) struct Mailbox {
    pub(super) alarm: Alarm,
    pub(super) commands: ArrayQueue<Command>,
    pub(super) events: ArrayQueue<Event>,
    /// Set to make the worker end, or by a worker that has ended.
    pub(super) stopped: AtomicBool,
    pub(super) shard_bytes: AtomicUsize,
    /// The publishers that it has closed for writing rubbish.
    pub(super) bad_rings: AtomicU64,
}

/// The control thread's ends.
pub(super) struct ControlLinks {
    pub(super) alarm: Arc<Alarm>,
    pub(super) mailboxes: Arc<[Mailbox]>,
    /// Opened control packets, from each worker.
    pub(super) received: Vec<Consumer>,
    /// Sealed ones, for the first worker to send.
    pub(super) to_send: Producer,
}

/// One worker's ends.
pub(super) struct WorkerLinks {
    pub(super) index: usize,
    pub(super) control_alarm: Arc<Alarm>,
    pub(super) mailboxes: Arc<[Mailbox]>,
    pub(super) to_control: Producer,
    pub(super) from_control: Option<Consumer>,
    /// By the other worker's index.
    pub(super) to_workers: Vec<Option<Producer>>,
    pub(super) from_workers: Vec<Consumer>,
}

/// What the rings between the threads take.
pub(super) fn memory_bytes(workers: usize) -> usize {
    (workers + 1) * CONTROL_RING_BYTES + if workers > 1 { workers * HANDOFF_BYTES } else { 0 }
}

pub(super) fn connect(workers: usize) -> Result<(ControlLinks, Vec<WorkerLinks>)> {
    let memory = Memory::create(memory_bytes(workers)).map_err(Error::system("map the queues"))?;
    let mut used_bytes = 0;
    let mut ring = |bytes| {
        let ring = memory.region(used_bytes, bytes).and_then(Ring::new);
        let ring = ring.expect("`memory_bytes` has room for every ring");
        used_bytes += bytes;
        (Producer::new(ring.clone()), Consumer::new(ring))
    };
    let mailbox = |_| {
        Ok(Mailbox {
            alarm: Alarm::new()?,
            commands: ArrayQueue::new(QUEUE_ITEMS),
            events: ArrayQueue::new(QUEUE_ITEMS),
            stopped: AtomicBool::new(false),
            shard_bytes: AtomicUsize::new(0),
            bad_rings: AtomicU64::new(0),
        })
    };
    let mailboxes: Arc<[_]> = (0..workers).map(mailbox).collect::<Result<_>>()?;
    let alarm = Arc::new(Alarm::new()?);

    let (to_send, from_control) = ring(CONTROL_RING_BYTES);
    let mut from_control = Some(from_control);
    let (mut links, mut received) = (Vec::new(), Vec::new());
    for index in 0..workers {
        let (to_control, from_worker) = ring(CONTROL_RING_BYTES);
        received.push(from_worker);
        links.push(WorkerLinks {
            index,
            control_alarm: alarm.clone(),
            mailboxes: mailboxes.clone(),
            to_control,
            from_control: from_control.take(),
            to_workers: (0..workers).map(|_| None).collect(),
            from_workers: Vec::new(),
        });
    }
    for from in 0..workers {
        for to in (0..workers).filter(|&to| to != from) {
            let (producer, consumer) = ring(HANDOFF_BYTES / (workers - 1).next_power_of_two());
            links[from].to_workers[to] = Some(producer);
            links[to].from_workers.push(consumer);
        }
    }
    Ok((ControlLinks { alarm, mailboxes, received, to_send }, links))
}

/// The bytes of an address at the start of a record.
pub(super) const ADDRESS_BYTES: usize = 22;

pub(super) fn encode_address(address: SocketAddr) -> [u8; ADDRESS_BYTES] {
    let (ip, scope) = match address {
        SocketAddr::V4(address) => (address.ip().to_ipv6_mapped(), 0),
        SocketAddr::V6(address) => (*address.ip(), address.scope_id()),
    };
    let mut bytes = [0; ADDRESS_BYTES];
    bytes[..16].copy_from_slice(&ip.octets());
    bytes[16..18].copy_from_slice(&address.port().to_ne_bytes());
    bytes[18..].copy_from_slice(&scope.to_ne_bytes());
    bytes
}

pub(super) fn split_address(record: &[u8]) -> Option<(SocketAddr, &[u8])> {
    let (&ip, rest) = record.split_first_chunk::<16>()?;
    let (&port, rest) = rest.split_first_chunk()?;
    let (&scope, rest) = rest.split_first_chunk()?;
    let mut address =
        SocketAddr::new(IpAddr::from(Ipv6Addr::from(ip)).to_canonical(), u16::from_ne_bytes(port));
    if let SocketAddr::V6(address) = &mut address {
        address.set_scope_id(u32::from_ne_bytes(scope));
    }
    Some((address, rest))
}
