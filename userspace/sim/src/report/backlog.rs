//! How many messages the subscribers are behind, which is the measure of delivery in Vigfusson et
//! al., GO: Platform Support for Gossip Applications.

use gravicast_proto::Instant;

use super::run::{Run, series_step};

/// The mean, over the ends of the steps in which messages were published, of the deliveries that
/// were owed by then and had not been made. Every subscription is assumed to ask for all messages,
/// and to last for the whole run.
pub(super) fn messages_behind(run: &Run<'_>) -> f64 {
    let (ledger, step) = (&run.ledger, series_step(run.scenario));
    let mut subscribers = vec![0; ledger.sources.len()];
    for source in ledger.readings.iter().flat_map(|reading| ledger.matching(&reading.pattern)) {
        subscribers[source] += 1;
    }
    let (mut behind, mut steps, mut owed_before) = (0, 0, 0);
    for (index, sample) in run.samples.iter().enumerate() {
        let end = Instant::at(step * index as u32);
        let owed = ledger
            .sources
            .iter()
            .zip(&subscribers)
            .map(|(source, count)| source.published_before(end) * count);
        let owed: u64 = owed.sum();
        if owed > std::mem::replace(&mut owed_before, owed) {
            (behind, steps) = (behind + owed.saturating_sub(sample.delivered), steps + 1);
        }
    }
    behind as f64 / f64::from(steps)
}
