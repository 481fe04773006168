//! One link. A packet waits in a queue for the link's bandwidth, and may then be lost, delayed,
//! reordered or duplicated.

use std::num::NonZeroU64;
use std::time::Duration;

use gravicast_proto::{Instant, Rng};
use rand::Rng as _;

use crate::scenario::LinkSettings;

/// The bytes of an Ethernet header, which count against a link's rate and not against its MTU.
pub(crate) const ETHERNET_BYTES: usize = 14;

#[derive(Debug, Clone)]
pub(crate) struct Link {
    delay: Duration,
    jitter: Duration,
    bits_per_second: Option<NonZeroU64>,
    /// The rate of the forward direction, where it differs. A host sends in that direction.
    uplink_bits_per_second: Option<NonZeroU64>,
    queue_bytes: usize,
    loss: f64,
    burst: f64,
    reorder: f64,
    reorder_delay: Duration,
    duplicate: f64,
    mtu: usize,
    directions: [Direction; 2],
}

#[derive(Debug, Clone, Copy, Default)]
struct Direction {
    busy_until: Instant,
    /// Whether the last packet was lost, which makes the next loss likelier if losses are bursty.
    losing: bool,
}

/// What a link did to a packet.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Crossing {
    Arrives { at: Instant, twice: bool },
    Lost,
    QueueFull,
    TooLarge,
}

impl Link {
    /// A perfect link, but for `settings`.
    pub(crate) fn new(settings: &LinkSettings) -> Self {
        let mut link = Self {
            delay: Duration::ZERO,
            jitter: Duration::ZERO,
            bits_per_second: None,
            uplink_bits_per_second: None,
            // A guess at a switch port's buffer.
            queue_bytes: 256 << 10,
            loss: 0.0,
            burst: 1.0,
            reorder: 0.0,
            reorder_delay: Duration::from_millis(5),
            duplicate: 0.0,
            mtu: usize::MAX,
            directions: Default::default(),
        };
        link.change(settings);
        link
    }

    pub(crate) fn change(&mut self, settings: &LinkSettings) {
        self.delay = settings.delay.map_or(self.delay, |delay| delay.0);
        self.jitter = settings.jitter.map_or(self.jitter, |jitter| jitter.0);
        self.bits_per_second = settings.bandwidth.map(|rate| rate.0).or(self.bits_per_second);
        self.uplink_bits_per_second =
            settings.uplink.map(|rate| rate.0).or(self.uplink_bits_per_second);
        self.queue_bytes = settings.queue.map_or(self.queue_bytes, |queue| queue.0);
        let step =
            settings.loss_up.map_or(0.0, |up| up.0) - settings.loss_down.map_or(0.0, |d| d.0);
        self.loss = (settings.loss.map_or(self.loss, |loss| loss.0) + step).clamp(0.0, 1.0);
        self.burst = settings.burst.map_or(self.burst, |burst| burst.0 as f64);
        self.reorder = settings.reorder.map_or(self.reorder, |reorder| reorder.0);
        self.reorder_delay = settings.reorder_delay.map_or(self.reorder_delay, |delay| delay.0);
        self.duplicate = settings.duplicate.map_or(self.duplicate, |duplicate| duplicate.0);
        self.mtu = settings.mtu.map_or(self.mtu, |mtu| mtu.0 as usize);
    }

    /// The bits a second of one direction. Where there is a rate, packets wait for each other, and
    /// so must be offered in order of time.
    pub(crate) fn rate(&self, back: bool) -> Option<NonZeroU64> {
        self.uplink_bits_per_second.filter(|_| !back).or(self.bits_per_second)
    }

    pub(super) fn empty_queues(&mut self) {
        self.directions = Default::default();
    }

    /// Offers an IP packet of `bytes` at `now`. `back` chooses the direction, and each direction
    /// has a queue and runs of losses of its own.
    pub(crate) fn cross(
        &mut self,
        now: Instant,
        back: bool,
        bytes: usize,
        rng: &mut Rng,
    ) -> Crossing {
        if bytes > self.mtu {
            return Crossing::TooLarge;
        }
        let rate = self.rate(back);
        let direction = &mut self.directions[usize::from(back)];
        let mut at = now + self.delay;
        if let Some(rate) = rate {
            let time_for =
                |bytes: usize| Duration::from_secs_f64(bytes as f64 * 8.0 / rate.get() as f64);
            if direction.busy_until - now > time_for(self.queue_bytes) {
                return Crossing::QueueFull;
            }
            direction.busy_until = direction.busy_until.max(now) + time_for(bytes + ETHERNET_BYTES);
            at = direction.busy_until + self.delay;
        }
        direction.losing = chance(loss_after(direction.losing, self.loss, self.burst), rng);
        if direction.losing {
            return Crossing::Lost;
        }
        if !self.jitter.is_zero() {
            at = at + self.jitter.mul_f64(rng.random());
        }
        if chance(self.reorder, rng) {
            at = at + self.reorder_delay;
        }
        Crossing::Arrives { at, twice: chance(self.duplicate, rng) }
    }
}

/// The chance of a loss in Gilbert's model of two states, given the last packet's fate.
fn loss_after(lost: bool, loss: f64, burst: f64) -> f64 {
    // Independent losses already come in runs of mean length `1 / (1 - loss)`, so a `burst` up to
    // that length needs no second state.
    if loss == 0.0 || burst <= 1.0 / (1.0 - loss) {
        loss
    } else if lost {
        1.0 - 1.0 / burst
    } else {
        loss / (1.0 - loss) / burst
    }
}

fn chance(probability: f64, rng: &mut Rng) -> bool {
    probability > 0.0 && rng.random::<f64>() < probability
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn crossings(settings: &str, count: usize) -> Vec<Crossing> {
        let mut link = Link::new(&toml::from_str(settings).unwrap());
        let mut rng = Rng::seed_from_u64(1);
        (0..count).map(|_| link.cross(Instant::START, false, 1_236, &mut rng)).collect()
    }

    #[test]
    fn bursty_loss_has_its_rate_and_its_length() {
        let fates = crossings("loss = 0.2\nburst = 8", 200_000);
        let runs = fates.split(|&fate| fate != Crossing::Lost).filter(|run| !run.is_empty());
        let (count, lost) =
            runs.fold((0.0, 0.0), |(n, sum), run| (n + 1.0, sum + run.len() as f64));
        assert!((lost / 200_000.0 - 0.2).abs() < 0.01 && (lost / count - 8.0).abs() < 0.4);
    }

    #[test]
    fn a_queue_drains_at_the_rate_and_drops_its_tail() {
        let fates = crossings("bandwidth = '10Mbit'\nqueue = 3000\ndelay = '5ms'", 4);
        let at = |millis| Instant::at(Duration::from_millis(millis));
        let arrives = |millis| Crossing::Arrives { at: at(millis), twice: false };
        assert_eq!(fates, [arrives(6), arrives(7), arrives(8), Crossing::QueueFull]);
    }

    #[test]
    fn an_uplink_keeps_its_rate_when_the_bandwidth_changes() {
        let mut link = Link::new(&toml::from_str("uplink = '1Mbit'").unwrap());
        let rates = |link: &Link| [false, true].map(|back| link.rate(back).map(u64::from));
        assert_eq!(rates(&link), [Some(1_000_000), None]);
        link.change(&toml::from_str("bandwidth = '10Mbit'").unwrap());
        assert_eq!(rates(&link), [Some(1_000_000), Some(10_000_000)]);
    }

    #[test]
    fn some_packets_are_late_and_some_come_twice() {
        let fates = crossings("reorder = 0.1\nduplicate = 0.3", 10_000);
        let count = |test: fn(Instant, bool) -> bool| {
            let passes =
                |fate: &&_| matches!(**fate, Crossing::Arrives { at, twice } if test(at, twice));
            fates.iter().filter(passes).count()
        };
        assert!((900..1_100).contains(&count(|at, _| at > Instant::START)));
        assert!((2_850..3_150).contains(&count(|_, twice| twice)));
    }
}
