//! How well the measured part of a run used its links, and whether its publishers kept their pace.

use gravicast_proto::Instant;

use super::figures::Figures;
use super::run::{Run, Sample, measured_samples, series_step};

pub(super) fn add(figures: &mut Figures, run: &Run<'_>) {
    figures.add("published_fraction", published_fraction(run));

    let [first, later @ ..] = measured_samples(run) else { return };
    let Some(last) = later.last() else { return };
    let sum = |part: fn(&Sample) -> u64| later.iter().map(|it| part(it) as f64).sum::<f64>();
    let link_bits =
        sum(|it| it.step.link_bits_per_second) * series_step(run.scenario).as_secs_f64();
    figures.add("link_fill", sum(|it| it.step.link_payload_bytes) * 8.0 / link_bits);
    let (overflowed, sent) =
        (last.queue_full - first.queue_full, last.sent_packets - first.sent_packets);
    figures.add("overflow_fraction", overflowed as f64 / sent as f64);
    let published = (last.published_bytes - first.published_bytes) as f64;
    figures.add("publisher_bytes_per_byte", sum(|it| it.step.publisher_sent_bytes) / published);
}

/// Of the messages that paced publishers had due in the measured time, the fraction that their
/// nodes had taken by the end.
fn published_fraction(run: &Run<'_>) -> f64 {
    let from = Instant::at(run.scenario.measure.from.0).min(run.end);
    let (mut due, mut taken) = (0.0, 0.0);
    for source in &run.ledger.sources {
        let [first, end] = [from, run.end].map(|time| source.timetable.due_before(time));
        let Some((first, end)) = first.zip(end) else { continue };
        due += (end - first) as f64;
        taken += ((source.published_at.len() as u64).clamp(first, end) - first) as f64;
    }
    taken / due
}
