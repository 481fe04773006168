//! What a shard has to tell the control plane and its publishers.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::tuning::repair::PATH_DOUBT_PAUSE;
use crate::tuning::store::HINTS_MAX;
use crate::types::{DropReason, Drops, Instant, NodeId, PublisherId};
use crate::update::Event;

/// The queues that `Shard::poll_event` and `Shard::poll_writable` drain.
pub(crate) struct Events {
    events: VecDeque<Event>,
    writable: VecDeque<PublisherId>,
    /// When a path may next be doubted.
    doubt_at: Instant,
    drops: Arc<Drops>,
}

impl Events {
    pub(super) fn new(drops: Arc<Drops>) -> Self {
        Self { events: VecDeque::new(), writable: VecDeque::new(), doubt_at: Instant::START, drops }
    }

    /// Queues an event that must not be lost. Only local publishers and subscriptions cause these,
    /// so the network cannot grow the queue.
    pub(super) fn push(&mut self, event: Event) {
        self.events.push_back(event);
    }

    /// Queues an event that will come again if it is lost.
    pub(super) fn hint(&mut self, event: Event) {
        if self.events.len() >= HINTS_MAX {
            self.drops.count(DropReason::HandoffFull);
        } else if self.events.back() != Some(&event) {
            self.events.push_back(event);
        }
    }

    /// Has the control plane check the path to `node`, which may have stopped carrying large
    /// packets.
    pub(super) fn doubt_path(&mut self, now: Instant, node: NodeId) {
        if now >= self.doubt_at {
            self.doubt_at = now + PATH_DOUBT_PAUSE;
            self.hint(Event::Silent(node));
        }
    }

    /// Notes that a publisher which was refused has room again.
    pub(super) fn push_writable(&mut self, publisher: PublisherId) {
        self.writable.push_back(publisher);
    }

    pub(super) fn pop(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub(super) fn pop_writable(&mut self) -> Option<PublisherId> {
        self.writable.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::types::StreamId;

    #[test]
    fn a_flood_of_hints_is_bounded_and_counted_and_loses_no_other_event() {
        let drops = Arc::<Drops>::default();
        let mut events = Events::new(drops.clone());
        (0..HINTS_MAX as u64 + 5).for_each(|node| events.hint(Event::Silent(NodeId(node))));
        let gone = Event::PublisherGone(PublisherId { stream: StreamId(1), serial: 1 });
        events.push(gone);
        let queued: Vec<_> = std::iter::from_fn(|| events.pop()).collect();
        assert_eq!((queued.len(), queued.last()), (HINTS_MAX + 1, Some(&gone)));
        assert_eq!(drops.get(DropReason::HandoffFull), 5);
    }
}
