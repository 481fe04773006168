//! The publishers and subscribers that wait for a word from the control plane.
//!
//! A publisher is *opening* until the node knows its stream's members, and only then does a worker
//! read its ring. It is *drained* once it is closed and the members need nothing more from it. A
//! subscriber is opening until the peers know of it.

use std::sync::Arc;

use gravicast_proto::{PublisherId, SubscriptionId};
use gravicast_rings::{Lease, State};
use rustc_hash::{FxHashMap, FxHashSet};

use super::handle::{Handle, Kind};
use crate::engine::control::workers::Workers;
use crate::engine::links::{Command, ConnectionId};

#[derive(Default)]
pub(super) struct Pending {
    opening_publishers: FxHashMap<PublisherId, OpeningPublisher>,
    /// With the first ring of each subscriber.
    opening_subscribers: FxHashMap<SubscriptionId, Arc<Lease>>,
    /// The publishers, open or closed, whose messages the members may still lack.
    undrained: FxHashSet<PublisherId>,
}

struct OpeningPublisher {
    connection: ConnectionId,
    ring: Arc<Lease>,
    /// The publisher was closed while opening. What its ring holds is still to be sent.
    closed: bool,
}

impl Pending {
    /// Notes a handle that has just been made.
    pub(super) fn add(&mut self, connection: ConnectionId, handle: &Handle) {
        let ring = handle.first_ring().clone();
        match handle.kind() {
            Kind::Publisher(id) => {
                let opening = OpeningPublisher { connection, ring, closed: false };
                self.opening_publishers.insert(id, opening);
                self.undrained.insert(id);
            }
            Kind::Subscriber(id) => drop(self.opening_subscribers.insert(id, ring)),
        }
    }

    /// Hands a publisher's ring to its worker, since the stream's members are known.
    pub(super) fn publisher_ready(&mut self, id: PublisherId, workers: &mut Workers) {
        let Some(OpeningPublisher { connection, ring, closed }) =
            self.opening_publishers.remove(&id)
        else {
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

    /// Tells the publisher's worker that no more messages come, as soon as the worker has the ring.
    pub(super) fn close_publisher(&mut self, id: PublisherId, workers: &mut Workers) {
        match self.opening_publishers.get_mut(&id) {
            Some(opening) => opening.closed = true,
            None => workers.send(workers.owner(id.stream), Command::ClosePublisher(id)),
        }
    }

    pub(super) fn publisher_drained(&mut self, id: PublisherId) {
        self.undrained.remove(&id);
    }

    pub(super) fn all_drained(&self) -> bool {
        self.undrained.is_empty()
    }

    /// Lets the client's call to subscribe return.
    pub(super) fn subscription_ready(&mut self, id: SubscriptionId) {
        if let Some(ring) = self.opening_subscribers.remove(&id) {
            ring.ring().set_state(State::Ready);
        }
    }

    pub(super) fn close_subscriber(&mut self, id: SubscriptionId) {
        self.opening_subscribers.remove(&id);
    }
}
