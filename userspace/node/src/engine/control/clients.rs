//! The node's record of its connections, publishers and subscribers.

use std::collections::VecDeque;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use gravicast_proto::{Control, Instant, PublisherId, SubscriptionId};
use gravicast_rings::{Arena, Lease, RingBudget, State};
use rustc_hash::{FxHashMap, FxHashSet};

use super::Workers;
use crate::engine::links::{Command, ConnectionId};
use crate::status;

/// The first connection is that of the process that embeds the node.
const EMBEDDER: ConnectionId = 0;

pub(super) struct Clients {
    pub(super) rings: Arc<RingBudget>,
    pub(super) connections: FxHashMap<ConnectionId, Connection>,
    pub(super) next_connection: ConnectionId,
    /// The connections that may have requests, which take turns.
    pub(super) readable: VecDeque<ConnectionId>,
    /// The publishers that have yet to learn their members.
    opening_publishers: FxHashMap<PublisherId, Opening>,
    opening_subscribers: FxHashMap<SubscriptionId, Arc<Lease>>,
    /// The publishers, open or closed, whose messages the members may still lack.
    unsettled: FxHashSet<PublisherId>,
}

pub(super) struct Connection {
    pub(super) socket: OwnedFd,
    pub(super) arena: Arc<Arena>,
    /// By the offset of the first ring.
    pub(super) handles: FxHashMap<usize, Handle>,
    pub(super) readable: bool,
}

pub(super) struct Handle {
    pub(super) kind: Kind,
    /// The client may write to its rings until it closes the handle, so they are kept until then.
    pub(super) rings: Vec<(usize, Arc<Lease>)>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Publisher(PublisherId),
    Subscriber(SubscriptionId),
}

struct Opening {
    connection: ConnectionId,
    ring: Arc<Lease>,
    closed: bool,
}

impl Clients {
    pub(super) fn new(rings_bytes: usize) -> Self {
        Self {
            rings: RingBudget::new(rings_bytes),
            connections: FxHashMap::default(),
            next_connection: EMBEDDER,
            readable: VecDeque::new(),
            opening_publishers: FxHashMap::default(),
            opening_subscribers: FxHashMap::default(),
            unsettled: FxHashSet::default(),
        }
    }

    pub(super) fn mark_readable(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.get_mut(&id).filter(|found| !found.readable) {
            connection.readable = true;
            self.readable.push_back(id);
        }
    }

    pub(super) fn have_requests(&self) -> bool {
        !self.readable.is_empty()
    }

    pub(super) fn add(&mut self, connection: ConnectionId, handle: Handle) {
        let first = handle.rings[0].1.clone();
        let offset = first.ring().region().offset();
        match handle.kind {
            Kind::Publisher(id) => {
                self.opening_publishers
                    .insert(id, Opening { connection, ring: first, closed: false });
                self.unsettled.insert(id);
            }
            Kind::Subscriber(id) => drop(self.opening_subscribers.insert(id, first)),
        }
        if let Some(connection) = self.connections.get_mut(&connection) {
            connection.handles.insert(offset, handle);
        }
    }

    pub(super) fn close(
        &mut self,
        now: Instant,
        handle: Handle,
        control: &mut Control,
        workers: &mut Workers,
    ) {
        match handle.kind {
            Kind::Publisher(id) => self.close_publisher(id, workers),
            Kind::Subscriber(id) => {
                self.opening_subscribers.remove(&id);
                control.unsubscribe(now, id);
                workers.send_updates(control);
                for (worker, _) in handle.rings {
                    workers.send(worker, Command::CloseSubscriber(id));
                }
            }
        }
    }

    pub(super) fn publisher_ready(&mut self, id: PublisherId, workers: &mut Workers) {
        let Some(Opening { connection, ring, closed }) = self.opening_publishers.remove(&id) else {
            return;
        };
        if !closed {
            ring.ring().set_state(State::Ready);
        }
        workers.send(workers.owner(id.stream), Command::OpenPublisher(id, connection, ring));
        if closed {
            self.close_publisher(id, workers);
        }
    }

    pub(super) fn publisher_settled(&mut self, id: PublisherId) {
        self.unsettled.remove(&id);
    }

    pub(super) fn have_settled(&self) -> bool {
        self.unsettled.is_empty()
    }

    pub(super) fn subscription_ready(&mut self, id: SubscriptionId) {
        if let Some(ring) = self.opening_subscribers.remove(&id) {
            ring.ring().set_state(State::Ready);
        }
    }

    /// The first step of stopping. Subscribers stay, to get the last messages.
    pub(super) fn close_publishers(&mut self, workers: &mut Workers) {
        let mut publishers = Vec::new();
        for handle in self.handles() {
            if let Kind::Publisher(id) = handle.kind {
                handle.rings[0].1.ring().set_state(State::Closed);
                publishers.push(id);
            }
        }
        publishers.into_iter().for_each(|id| self.close_publisher(id, workers));
    }

    pub(super) fn status(&self) -> status::Clients {
        let is_publisher = |handle: &&Handle| matches!(handle.kind, Kind::Publisher(_));
        let publishers = self.handles().filter(is_publisher).count();
        status::Clients {
            connections: self.connections.keys().filter(|&&id| id != EMBEDDER).count(),
            publishers,
            subscribers: self.handles().count() - publishers,
        }
    }

    fn handles(&self) -> impl Iterator<Item = &Handle> {
        self.connections.values().flat_map(|connection| connection.handles.values())
    }

    fn close_publisher(&mut self, id: PublisherId, workers: &mut Workers) {
        match self.opening_publishers.get_mut(&id) {
            Some(opening) => opening.closed = true,
            None => workers.send(workers.owner(id.stream), Command::ClosePublisher(id)),
        }
    }
}

/// The last step of stopping, once the workers have ended. It wakes the handles that wait.
impl Drop for Clients {
    fn drop(&mut self) {
        self.connections.values().for_each(|connection| connection.arena.abandon());
        self.handles().for_each(|handle| handle.rings[0].1.ring().set_state(State::Closed));
    }
}
