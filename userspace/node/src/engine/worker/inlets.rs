//! Moving messages from publishers' rings into the shard.
//!
//! A ring is in one of three places. It is idle, and its client will ring the bell. Or it is in the
//! queue of those with messages, which take turns. Or flow control has refused it, and the shard
//! will say when to resume. So the work follows the messages, not the number of rings.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use gravicast_proto::tuning::batching::NAP;
use gravicast_proto::{Instant, PublisherId, Shard, WARM_STREAMS_MAX};
use gravicast_rings::{Bell, Consumer, Corrupt, Lease, State, Waiter};
use rustc_hash::FxHashMap;

use super::nap::Nap;
use super::poller::Poller;
use crate::MESSAGE_BYTES_MAX;
use crate::engine::links::ConnectionId;

/// The most that is taken in a turn: half a publisher's ring, so that the client refills the rest.
const TURN_BYTES: usize = 128 << 10;

/// A ring that yields this much in a turn is busy, and its client is excused from checking for us.
const BUSY_BYTES: usize = 16 << 10;

/// What a visit to a ring counts for at least, which bounds the rings in a turn too.
const VISIT_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Inlets {
    inlets: FxHashMap<PublisherId, Inlet>,
    queue: VecDeque<PublisherId>,
    callers: FxHashMap<ConnectionId, Caller>,
    /// The callers whose bells are looked at in each turn. The others' are armed.
    listening: Vec<ConnectionId>,
    /// Rings that were busy and are owed a second look, and when: by then a message whose client
    /// missed that we had turned away has long left its processor's store buffer.
    /// The time is `NEVER` until the clock has been read again, since a turn may outlast the wait.
    second_looks: VecDeque<(Instant, PublisherId)>,
}

struct Inlet {
    ring: Consumer,
    connection: ConnectionId,
    place: Place,
    closed: bool,
    busy: bool,
    _lease: Arc<Lease>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    Idle,
    Queued,
    Refused,
}

/// A connection, as one worker knows it.
struct Caller {
    bell: Bell,
    event: OwnedFd,
    publishers: FxHashMap<usize, PublisherId>,
    listening: bool,
    /// False if the kernel would not watch `event`. The bell is then polled.
    can_wake: bool,
    nap: Nap,
}

impl Inlets {
    pub(super) fn connect(
        &mut self,
        id: ConnectionId,
        bell: Bell,
        event: OwnedFd,
        poller: &Poller,
    ) {
        let caller = Caller {
            bell,
            can_wake: poller.add(&event, id).is_ok(),
            event,
            publishers: FxHashMap::default(),
            listening: false,
            nap: Nap::default(),
        };
        self.callers.insert(id, caller);
        self.listening.reserve(self.callers.len());
        self.listen(id);
    }

    pub(super) fn disconnect(&mut self, id: ConnectionId, poller: &Poller) {
        if let Some(caller) = self.callers.remove(&id) {
            poller.remove(&caller.event);
        }
        self.listening.retain(|&listening| listening != id);
    }

    pub(super) fn open(&mut self, id: PublisherId, connection: ConnectionId, lease: Arc<Lease>) {
        if let Some(caller) = self.callers.get_mut(&connection) {
            caller.publishers.insert(Bell::slot(lease.ring()), id);
        }
        let ring = Consumer::new(lease.ring().clone());
        let inlet = Inlet {
            ring,
            connection,
            place: Place::Queued,
            closed: false,
            busy: false,
            _lease: lease,
        };
        self.inlets.insert(id, inlet);
        self.queue.reserve(self.inlets.len().saturating_sub(self.queue.len()));
        self.queue.push_back(id);
    }

    pub(super) fn close(&mut self, id: PublisherId) {
        if let Some(inlet) = self.inlets.get_mut(&id) {
            inlet.closed = true;
            inlet.ring.cut_off();
            enqueue(&mut self.inlets, &mut self.queue, id, Place::Idle);
        }
    }

    /// Flow control has room for a publisher again.
    pub(super) fn resume(&mut self, id: PublisherId) {
        enqueue(&mut self.inlets, &mut self.queue, id, Place::Refused);
    }

    pub(super) fn has_work(&self) -> bool {
        !self.queue.is_empty()
    }

    /// A client has woken the worker.
    pub(super) fn listen(&mut self, id: ConnectionId) {
        if let Some(caller) = self.callers.get_mut(&id).filter(|caller| !caller.listening) {
            caller.listening = true;
            self.listening.push(id);
        }
    }

    /// Queues the rings that clients have rung for.
    pub(super) fn answer_bells(&mut self, now: Instant) {
        self.time_second_looks(now);
        while let Some((_, id)) = self.second_looks.pop_front_if(|look| look.0 <= now) {
            enqueue(&mut self.inlets, &mut self.queue, id, Place::Idle);
        }
        for id in &self.listening {
            let Some(caller) = self.callers.get_mut(id) else { continue };
            let rung = caller.bell.answer(|slot| {
                if let Some(&publisher) = caller.publishers.get(&slot) {
                    enqueue(&mut self.inlets, &mut self.queue, publisher, Place::Idle);
                }
            });
            if rung {
                caller.nap.note_arrival(now);
            }
        }
    }

    /// Arms the bells of the clients that have gone quiet. Returns when to look at the others'.
    pub(super) fn arm_bells(&mut self, now: Instant) -> Instant {
        self.time_second_looks(now);
        let mut due = self.second_looks.front().map_or(Instant::NEVER, |look| look.0);
        self.listening.retain(|id| {
            let Some(caller) = self.callers.get_mut(id) else { return false };
            if let Some(end) = caller.nap.end(now) {
                due = due.min(end);
            } else if !caller.can_wake {
                due = due.min(now + NAP);
            } else if caller.bell.arm() {
                caller.listening = false;
            } else {
                due = now;
            }
            caller.listening
        });
        due
    }

    fn time_second_looks(&mut self, now: Instant) {
        let untimed =
            self.second_looks.iter_mut().rev().take_while(|look| look.0 == Instant::NEVER);
        untimed.for_each(|look| look.0 = now + NAP);
    }

    /// Gives the queued rings their turns. Returns how many it closed for holding rubbish.
    pub(super) fn drain(&mut self, now: Instant, shard: &mut Shard, buffer: &mut Vec<u8>) -> u64 {
        let (mut taken_bytes, mut bad_rings) = (0, 0);
        for visit in 0..self.queue.len() {
            if visit % WARM_STREAMS_MAX == 0 {
                let next = self.queue.iter().take(WARM_STREAMS_MAX);
                next.clone().filter_map(|id| self.inlets.get(id)).for_each(|it| it.ring.warm());
                shard.warm(next.map(|id| id.stream));
            }
            let Some(id) = self.queue.pop_front_if(|_| taken_bytes < TURN_BYTES) else { break };
            let Some(inlet) = self.inlets.get_mut(&id) else { continue };
            match inlet.pump(now, id, shard, buffer) {
                Ok(bytes) => taken_bytes += bytes.max(VISIT_BYTES),
                Err(Corrupt) => {
                    bad_rings += 1;
                    inlet.ring.ring().set_state(State::Closed);
                    (inlet.place, inlet.closed) = (Place::Idle, true);
                }
            }
            match inlet.place {
                Place::Queued => self.queue.push_back(id),
                Place::Idle if inlet.closed => {
                    if let Some(caller) = self.callers.get_mut(&inlet.connection) {
                        caller.publishers.remove(&Bell::slot(inlet.ring.ring()));
                    }
                    self.inlets.remove(&id);
                    shard.close_publisher(now, id);
                }
                Place::Idle if std::mem::take(&mut inlet.busy) => {
                    self.second_looks.push_back((Instant::NEVER, id));
                }
                Place::Idle | Place::Refused => {}
            }
        }
        bad_rings
    }
}

fn enqueue(
    inlets: &mut FxHashMap<PublisherId, Inlet>,
    queue: &mut VecDeque<PublisherId>,
    id: PublisherId,
    from: Place,
) {
    if let Some(inlet) = inlets.get_mut(&id).filter(|inlet| inlet.place == from) {
        inlet.place = Place::Queued;
        queue.push_back(id);
    }
}

impl Inlet {
    /// Moves one turn's messages, and finds the ring's next place. Returns the bytes moved.
    fn pump(
        &mut self,
        now: Instant,
        id: PublisherId,
        shard: &mut Shard,
        buffer: &mut Vec<u8>,
    ) -> Result<usize, Corrupt> {
        let mut intake = shard.intake(now, id).ok_or(Corrupt)?;
        let mut too_large = false;
        let (bytes, refused) = self.ring.drain(buffer, TURN_BYTES, |message| {
            too_large = message.len() > MESSAGE_BYTES_MAX;
            !too_large && intake.push(message)
        })?;
        if too_large {
            return Err(Corrupt);
        }
        if bytes >= BUSY_BYTES {
            self.busy = true;
            self.ring.ring().set_waiter(Waiter::Busy);
        }
        self.ring.wake_producer();
        self.place = if refused {
            Place::Refused
        } else if bytes >= TURN_BYTES && !self.ring.is_empty() {
            Place::Queued
        } else {
            self.ring.ring().set_waiter(Waiter::Signal);
            if self.ring.is_empty() { Place::Idle } else { Place::Queued }
        };
        Ok(bytes)
    }
}
