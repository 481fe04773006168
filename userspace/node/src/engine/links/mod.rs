//! The bounded queues between a node's threads, and how one thread wakes another.
//!
//! Packets and sections cross in the same kind of ring that clients use. Commands and events cross
//! in queues of fixed size. All the rings and queues are set up at the start.

mod address;
mod alarm;
mod command;
mod mailbox;

use std::sync::Arc;

use gravicast_rings::{Consumer, Memory, Producer, Ring};

pub(super) use self::address::{ADDRESS_BYTES, encode_address, split_address};
pub(super) use self::alarm::{Alarm, event_fd};
pub(super) use self::command::{Command, ConnectionId};
pub(super) use self::mailbox::Mailbox;
use crate::error::{Error, Result};
use crate::settings::memory::{CONTROL_RING_BYTES, HANDOFF_BYTES, links_bytes};

/// The control thread's ends of the queues.
pub(super) struct ControlLinks {
    pub(super) alarm: Arc<Alarm>,
    pub(super) mailboxes: Arc<[Mailbox]>,
    /// Opened control packets, from each worker.
    pub(super) received: Vec<Consumer>,
    /// Sealed control packets, for the first worker to send.
    pub(super) to_send: Producer,
}

/// One worker's ends of the queues.
pub(super) struct WorkerLinks {
    pub(super) index: usize,
    pub(super) control_alarm: Arc<Alarm>,
    pub(super) mailboxes: Arc<[Mailbox]>,
    pub(super) to_control: Producer,
    /// Only the first worker sends control packets, so only it has this ring.
    pub(super) from_control: Option<Consumer>,
    /// The ring to each other worker, at that worker's index. This worker's own place is `None`.
    pub(super) to_workers: Vec<Option<Producer>>,
    pub(super) from_workers: Vec<Consumer>,
}

/// Makes the queues for a control thread and so many `workers`.
pub(super) fn connect(workers: usize) -> Result<(ControlLinks, Vec<WorkerLinks>)> {
    let memory = Memory::create(links_bytes(workers)).map_err(Error::system("map the queues"))?;
    let mut used_bytes = 0;
    let mut ring = |bytes| {
        let ring = memory.region(used_bytes, bytes).and_then(Ring::new);
        let ring = ring.expect("`links_bytes` has room for every ring");
        used_bytes += bytes;
        (Producer::new(ring.clone()), Consumer::new(ring))
    };
    let mailboxes: Arc<[_]> = (0..workers).map(|_| Mailbox::new()).collect::<Result<_>>()?;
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
