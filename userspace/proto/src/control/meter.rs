//! The look that the control plane takes at each stream's counters every second.

use super::Control;
use super::stream::Stream;
use crate::types::{Instant, StreamCounters};

/// What a second with traffic leaves of the earlier ones in the observed share.
const DECAY: f64 = 0.7;

/// Measures the observed share.
#[derive(Clone, Copy)]
pub(super) struct Meter {
    /// At the last sample: settled, published, received, delivered.
    totals: [u64; 4],
    offered: f64,
    taken: f64,
    /// When other nodes' messages last came by.
    pub(super) active_at: Option<Instant>,
}

fn totals(counters: &StreamCounters) -> [u64; 4] {
    let received = counters.pushed.get() + counters.repaired.get();
    [counters.settled.get(), counters.published.get(), received, counters.delivered.get()]
}

impl Meter {
    pub(super) fn new(counters: &StreamCounters) -> Self {
        Self { totals: totals(counters), offered: 0.0, taken: 0.0, active_at: None }
    }

    /// Over the last few seconds with traffic; `None` before any.
    pub(super) fn observed_share(self, now: Instant, stream: &Stream) -> Option<f64> {
        let (meter, _) = self.sampled(now, stream);
        (meter.offered > 0.0).then(|| (meter.taken / meter.offered).min(1.0))
    }

    /// The meter with what has happened on `stream` since, and how many messages that was.
    fn sampled(mut self, now: Instant, stream: &Stream) -> (Self, u64) {
        let before = std::mem::replace(&mut self.totals, totals(&stream.counters));
        let [settled, published, received, delivered] =
            std::array::from_fn(|at| self.totals[at].saturating_sub(before[at]));
        if settled > 0 {
            self.active_at = Some(now);
        }
        if settled + published + delivered > 0 && !stream.readers.is_empty() {
            // Deliveries are counted once for each subscription, so they tell only of a lone one.
            let taken = match stream.readers.len() {
                1 => delivered as f64,
                _ => received as f64 + published as f64 * stream.share().fraction(),
            };
            self.offered = self.offered * DECAY + (settled + published) as f64;
            self.taken = self.taken * DECAY + taken;
        }
        (self, settled + published)
    }
}

impl Control {
    pub(super) fn sweep_streams(&mut self) {
        let mut busy = Vec::new();
        for (&id, stream) in &mut self.streams {
            let (meter, messages) = stream.meter.sampled(self.now, stream);
            stream.meter = meter;
            stream.view.expire(self.now);
            if messages > 0 && !stream.publishers.is_empty() {
                busy.push((id, messages));
            }
        }
        busy.into_iter().for_each(|(id, messages)| self.start_polling(id, messages));
    }
}
