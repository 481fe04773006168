//! What the control thread tells a worker.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use gravicast_proto::{Keyring, PublisherId, StreamId, StreamName, SubscriptionId, Update};
use gravicast_rings::{Bell, Lease};

/// Numbers a client's connection. No number is used twice.
pub(in crate::engine) type ConnectionId = u64;

/// From the control thread to a worker, in order.
pub(in crate::engine) enum Command {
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
    /// A subscriber's ring for this worker, and the subscriber's first ring, on which it waits.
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
