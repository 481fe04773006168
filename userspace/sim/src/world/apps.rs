//! The applications on one node. They enter what they publish and receive in the ledger.

use std::collections::BTreeMap;

use gravicast_proto::{Delivery, Instant, Notice, PublisherId, Shard, Sink, SubscriptionId};
use rustc_hash::FxHashMap;

use super::outputs::Outputs;
use super::publisher::{Next, Publisher};
use super::subscriber::Subscriber;
use crate::ledger::Ledger;
use crate::scenario::Subscribe;

/// What a node's turn needs of the world.
pub(super) struct Turn<'a> {
    /// The world's time, which the node's own clock need not show.
    pub(super) now: Instant,
    pub(super) ledger: &'a mut Ledger,
    pub(super) outputs: &'a mut Outputs,
}

#[derive(Default)]
pub(super) struct Apps {
    publishers: BTreeMap<PublisherId, Publisher>,
    /// The publishers that get to send in the node's next turn.
    due: Vec<PublisherId>,
    /// The publishers that are not yet drained, each with its index in the ledger's `sources`. A
    /// publisher is drained when it has closed and the stream's members have all its messages.
    undrained: BTreeMap<PublisherId, usize>,
    subscribers: FxHashMap<SubscriptionId, Subscriber>,
    message_buffer: Vec<u8>,
}

impl Apps {
    pub(super) fn add_publisher(&mut self, id: PublisherId, source: usize) {
        self.publishers.insert(id, Publisher::new(source));
        self.undrained.insert(id, source);
    }

    pub(super) fn add_subscriber(&mut self, id: SubscriptionId, reading: usize, spec: &Subscribe) {
        self.subscribers.insert(id, Subscriber::new(reading, spec));
    }

    /// Returns the subscription's index in the ledger's `readings`.
    pub(super) fn remove_subscriber(&mut self, id: SubscriptionId) -> Option<usize> {
        self.subscribers.remove(&id).map(|subscriber| subscriber.reading())
    }

    /// Every subscription, with its index in the ledger's `readings`.
    pub(super) fn subscriptions(&self) -> impl Iterator<Item = (SubscriptionId, usize)> {
        self.subscribers.iter().map(|(&id, subscriber)| (id, subscriber.reading()))
    }

    pub(super) fn stall_subscribers(&mut self, until: Instant) {
        self.subscribers.values_mut().for_each(|subscriber| subscriber.stall(until));
    }

    pub(super) fn wake_publisher(&mut self, id: PublisherId) {
        self.publishers.entry(id).and_modify(Publisher::mark_woken);
        self.due.push(id);
    }

    /// Wakes the publishers for which `shard` has room again. Returns whether any publisher now
    /// waits for a turn.
    pub(super) fn wake_writable(&mut self, shard: &mut Shard) -> bool {
        self.due.extend(std::iter::from_fn(|| shard.poll_writable()));
        !self.due.is_empty()
    }

    pub(super) fn handle_notice(&mut self, notice: Notice, turn: &mut Turn<'_>) {
        match notice {
            Notice::PublisherReady(id) => {
                if let Some(publisher) = self.publishers.get(&id) {
                    publisher.mark_ready(turn.now, &mut turn.ledger.sources);
                    self.due.push(id);
                }
            }
            Notice::PublisherDrained(id) => drop(self.undrained.remove(&id)),
            Notice::SubscriptionReady(id) => {
                if let Some(subscriber) = self.subscribers.get(&id) {
                    turn.ledger.readings[subscriber.reading()].ready_at.get_or_insert(turn.now);
                }
            }
            _ => {}
        }
    }

    /// Lets each publisher that is due send into `shard`. `local` is the time on the node's clock.
    pub(super) fn publish(&mut self, local: Instant, shard: &mut Shard, turn: &mut Turn<'_>) {
        for id in self.due.drain(..) {
            let Some(publisher) = self.publishers.get_mut(&id) else { continue };
            let sources = &mut turn.ledger.sources;
            let next = shard.intake(local, id).map_or(Next::Close, |mut intake| {
                publisher.send(turn.now, &mut intake, sources, &mut self.message_buffer)
            });
            match next {
                Next::WakeAt(at) => turn.outputs.wake_publisher(at, id),
                Next::Wait => {}
                Next::Close => {
                    shard.close_publisher(local, id);
                    self.publishers.remove(&id);
                }
            }
        }
    }

    /// The subscribers, in the form in which a shard delivers to them.
    pub(super) fn sink(&mut self, now: Instant, ledger: &mut Ledger) -> impl Sink {
        Subscribers { now, subscribers: &mut self.subscribers, ledger }
    }

    /// Enters in the ledger that the node stopped under its applications.
    pub(super) fn end(self, now: Instant, ledger: &mut Ledger) {
        for (_, reading) in self.subscriptions() {
            ledger.readings[reading].ended_at = Some(now);
        }
        for &source in self.undrained.values() {
            ledger.sources[source].cut_short = true;
            ledger.sources[source].timetable.stop(now);
        }
    }
}

struct Subscribers<'a, 'b> {
    now: Instant,
    subscribers: &'a mut FxHashMap<SubscriptionId, Subscriber>,
    ledger: &'b mut Ledger,
}

impl Sink for Subscribers<'_, '_> {
    fn offer(&mut self, subscription: SubscriptionId, delivery: &Delivery<'_>) -> bool {
        let Some(subscriber) = self.subscribers.get_mut(&subscription) else { return true };
        let taken = subscriber.take(self.now, delivery.count);
        if taken {
            self.ledger.deliver(self.now, subscriber.reading(), delivery);
        }
        taken
    }
}
