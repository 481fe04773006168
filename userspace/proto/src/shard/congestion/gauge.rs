//! What one origin's packets show of congestion on the way to this member.
//!
//! Packets that meet no queue show how much the path loses by chance. Packets that are lost behind
//! a queue, beyond what chance explains, have overflowed it.

use std::time::Duration;

use super::senders::{Passage, Senders};
use crate::tuning::congestion::{
    CALM_QUEUE, CONGESTED_FOR, LOSS_DEVIATIONS, LOSS_SAMPLES, OVERFLOW_DEVIATIONS, OVERFLOW_FACTOR,
    OVERFLOW_PACKETS_MIN, OVERFLOW_PERIOD, OVERFLOW_PERIOD_MAX, OVERFLOW_PERIOD_PACKETS,
    OVERFLOW_SLACK_LOSS, QUEUE_MARK, QUEUE_SAMPLE_GAP, QUEUE_SAMPLE_LIFE, QUEUE_SAMPLES,
    RANDOM_LOSS_BESIDE_OVERFLOW, RANDOM_LOSS_PACKETS, REORDERING_MEMORY, SEVERE_LOSS,
};
use crate::types::Instant;
use crate::wire::data::{Congestion, OriginKey};

/// One origin's signs of congestion.
#[derive(Debug, Default)]
pub(crate) struct Gauge {
    /// The waits of the latest packets, in milliseconds.
    waits: [u16; QUEUE_SAMPLES],
    next: u8,
    sampled_at: Instant,
    /// A fading count of the packets that met no queue.
    calm: Losses,
    /// The packets that met one on this node's side, and on their sender's.
    queued: Period,
    queued_upstream: Period,
    /// All packets since the rumor `counted_from`, which came at `counted_since`.
    counted: Losses,
    counted_from: u64,
    counted_since: Instant,
    latest: Congestion,
    /// When there last was overflow, or a queue beyond the mark.
    congested_at: Option<Instant>,
    /// The first and the last sign of the latest congestion that no chance explains.
    severe: (Instant, Instant),
    /// Until when the path counts as one that reorders, where a missing copy may be only late.
    reorders_until: Instant,
}

#[derive(Debug, Default, Clone, Copy)]
struct Losses {
    packets: f32,
    lost: f32,
}

/// The packets that have met a queue since `start`.
#[derive(Debug, Default)]
struct Period {
    losses: Losses,
    start: Instant,
}

impl Period {
    /// Counts a packet and what was `lost` before it. On a path that loses packets by chance, a period
    /// goes on until it has enough of them to tell overflow from that.
    fn count(&mut self, now: Instant, lost: f32, random_loss: f32) -> Losses {
        let has_enough =
            random_loss < OVERFLOW_SLACK_LOSS || self.losses.packets >= OVERFLOW_PERIOD_PACKETS;
        if now - self.start >= if has_enough { OVERFLOW_PERIOD } else { OVERFLOW_PERIOD_MAX } {
            *self = Self { losses: Losses::default(), start: now };
        }
        self.losses = Losses { packets: self.losses.packets + 1.0, lost: self.losses.lost + lost };
        self.losses
    }
}

/// The copies that went missing just before one that came.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Loss {
    /// Of the last of them.
    pub(crate) index: u64,
    /// At least so many.
    pub(crate) copies: u64,
}

impl Gauge {
    /// Takes a copy of the rumor `index`, and what was `lost` before it. Returns an overflow that is
    /// on the sender's side, and so is for the sender to hear of.
    #[inline]
    pub(crate) fn observe(
        &mut self,
        now: Instant,
        (index, passage): (u64, Passage),
        lost: Option<Loss>,
        (senders, key): (&mut Senders, OriginKey),
    ) -> Option<Congestion> {
        self.note_wait(now, passage.queue);
        if passage.is_overtaken {
            // It was counted as lost when the packet behind it came.
            (self.counted.lost, self.reorders_until) =
                (self.counted.lost - 1.0, now + REORDERING_MEMORY);
        }
        self.count_loss(now, index, lost.map_or(0.0, |loss| loss.copies as f32));
        let lost = lost.filter(|_| now >= self.reorders_until);
        if passage.has_shown_queue {
            // What seemed calm was not.
            self.calm = Losses::default();
        }
        // A run of losses counts as one here, since a path may lose runs by chance too.
        let count = f32::from(lost.is_some());
        let shows_queue = passage.queue.max(passage.queue_before) >= CALM_QUEUE;
        if !shows_queue && !passage.is_beside_overflow {
            let kept = 1.0 - 1.0 / RANDOM_LOSS_PACKETS;
            let Losses { packets, lost } = self.calm;
            self.calm = Losses { packets: packets * kept + 1.0, lost: lost * kept + count };
            return None;
        }
        let mut random_loss = self.calm.lost / self.calm.packets.max(1.0);
        if passage.is_beside_overflow {
            // Heavy loss that seemed random was more likely that queue's.
            random_loss = random_loss.min(RANDOM_LOSS_BESIDE_OVERFLOW);
        }
        let period = if passage.is_upstream { &mut self.queued_upstream } else { &mut self.queued };
        let queued = period.count(now, count, random_loss);
        let overflow = Congestion {
            queue: passage.queue,
            overflow_index: lost?.index,
            overflow_loss: (loss_by_overflow(queued, random_loss)? * 256.0) as u8,
            ..Congestion::default()
        };
        if shows_queue {
            senders.note_overflow(now, key);
        }
        if passage.is_upstream {
            return Some(overflow);
        }
        self.latest = self.latest.worst(overflow);
        self.note_congested(now);
        None
    }

    /// What this member has to report.
    pub(crate) fn congestion(&self, now: Instant) -> Congestion {
        let is_stale = now - self.sampled_at >= QUEUE_SAMPLE_LIFE;
        Congestion {
            queue: if is_stale { Duration::ZERO } else { self.latest.queue },
            ..self.latest
        }
    }

    /// When there last was overflow, or a queue that its origin should act on.
    pub(crate) fn congested_at(&self) -> Option<Instant> {
        self.congested_at
    }

    /// Whether that was lately.
    pub(crate) fn is_congested(&self, now: Instant) -> bool {
        self.congested_at.is_some_and(|at| now - at < CONGESTED_FOR)
    }

    /// For how long the link has overflowed heavily without a break. That tells a
    /// link that is too slow from a pause or an outage.
    pub(crate) fn overloaded_for(&self, now: Instant) -> Duration {
        let (since, at) = self.severe;
        if now - at < QUEUE_SAMPLE_LIFE { at - since } else { Duration::ZERO }
    }

    /// When the link last overflowed heavily.
    pub(super) fn overloaded_at(&self) -> Instant {
        self.severe.1
    }

    fn note_congested(&mut self, now: Instant) {
        self.congested_at = Some(now);
        if self.latest.loss >= SEVERE_LOSS {
            let (since, at) = self.severe;
            self.severe = (if now - at < QUEUE_SAMPLE_LIFE { since } else { now }, now);
        }
    }

    fn count_loss(&mut self, now: Instant, index: u64, lost: f32) {
        let Losses { packets, lost } =
            Losses { packets: self.counted.packets + lost + 1.0, lost: self.counted.lost + lost };
        self.counted = Losses { packets, lost };
        let is_enough =
            |&(least, time): &(f32, Duration)| packets >= least && now - self.counted_since >= time;
        if LOSS_SAMPLES.iter().any(is_enough) {
            self.latest.loss =
                ((lost - lost.max(0.0).sqrt() * LOSS_DEVIATIONS) / packets * 256.0) as u8;
            self.latest.loss_index = std::mem::replace(&mut self.counted_from, index).max(1);
            (self.counted, self.counted_since) = (Losses::default(), now);
        }
    }

    fn note_wait(&mut self, now: Instant, wait: Duration) {
        let gap = now - std::mem::replace(&mut self.sampled_at, now);
        if gap >= QUEUE_SAMPLE_LIFE {
            (self.waits, self.latest.queue) = Default::default();
        }
        // A thin flow's packets count several times. It would otherwise learn late that a queue has
        // drained, and so lose its part of a shared link.
        let times = if gap < QUEUE_SAMPLE_GAP * 2 {
            1
        } else {
            gap.div_duration_f32(QUEUE_SAMPLE_GAP) as usize
        };
        (0..times.min(QUEUE_SAMPLES / 4)).for_each(|_| self.add_sample(now, wait));
    }

    fn add_sample(&mut self, now: Instant, wait: Duration) {
        let millis = wait.as_secs() as u32 * 1_000 + wait.subsec_millis();
        self.waits[usize::from(self.next)] = millis as u16;
        self.next = (self.next + 1) % QUEUE_SAMPLES as u8;
        // The median is worked out for a quarter of the samples at a time.
        if usize::from(self.next) % (QUEUE_SAMPLES / 4) == 0 {
            let mut waits = self.waits;
            let median = *waits.select_nth_unstable(QUEUE_SAMPLES / 2 - 1).1;
            self.latest.queue = Duration::from_millis(median.into());
            if self.latest.queue >= QUEUE_MARK {
                self.note_congested(now);
            }
        }
    }
}

/// The fraction of packets that a queue is dropping, if the losses behind it are more than chance.
fn loss_by_overflow(queued: Losses, random_loss: f32) -> Option<f32> {
    let expected = queued.packets * random_loss;
    let slack = (random_loss / OVERFLOW_SLACK_LOSS).min(2.0);
    let chance = expected * OVERFLOW_FACTOR + expected.sqrt() * OVERFLOW_DEVIATIONS + slack;
    (queued.lost > chance)
        .then(|| (queued.lost - expected) / queued.packets.max(OVERFLOW_PACKETS_MIN))
}
