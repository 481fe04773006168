//! The node's record of one publisher or subscriber.

use std::sync::Arc;

use gravicast_proto::{PublisherId, SubscriptionId};
use gravicast_rings::{Lease, State};

#[derive(Debug, Clone, Copy)]
pub(super) enum Kind {
    Publisher(PublisherId),
    Subscriber(SubscriptionId),
}

/// A publisher or a subscriber, with its rings. It has at least one.
pub(super) struct Handle {
    kind: Kind,
    /// The rings, each with its worker's index. The client may write to the rings until it
    /// closes the handle, so they are kept until then.
    rings: Vec<(usize, Arc<Lease>)>,
}

impl Handle {
    pub(super) fn new(kind: Kind, rings: Vec<(usize, Arc<Lease>)>) -> Self {
        debug_assert!(!rings.is_empty());
        Self { kind, rings }
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    /// What the client's requests name this handle by: the offset of its first ring.
    pub(super) fn id(&self) -> usize {
        self.first_ring().ring().region().offset()
    }

    /// The ring in which the client reads the handle's state.
    pub(super) fn first_ring(&self) -> &Arc<Lease> {
        &self.rings[0].1
    }

    /// The workers that serve the handle's rings.
    pub(super) fn workers(&self) -> impl Iterator<Item = usize> {
        self.rings.iter().map(|&(worker, _)| worker)
    }

    /// Makes the client's calls on this handle fail, and wakes a call that waits.
    pub(super) fn mark_closed(&self) {
        self.first_ring().ring().set_state(State::Closed);
    }
}
