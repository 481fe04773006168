//! How other threads steer the control thread.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};

use gravicast_proto::Keyring;

use super::links::Alarm;

/// From the node's owner, or the resolver, to the control thread.
pub(super) enum Order {
    Seeds(Vec<SocketAddr>),
    Keys(Keyring),
    Stop,
}

/// Sends [`Order`]s, and wakes the control thread for each.
#[derive(Debug, Clone)]
pub(super) struct Orders {
    sender: Sender<Order>,
    alarm: Arc<Alarm>,
}

impl Orders {
    pub(super) fn channel(alarm: Arc<Alarm>) -> (Self, Receiver<Order>) {
        let (sender, receiver) = mpsc::channel();
        (Self { sender, alarm }, receiver)
    }

    /// False if the control thread has ended.
    pub(super) fn send(&self, order: Order) -> bool {
        let sent = self.sender.send(order).is_ok();
        self.alarm.wake_always();
        sent
    }
}
