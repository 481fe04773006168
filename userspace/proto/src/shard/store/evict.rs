//! Choosing what to evict when the store is full.
//!
//! A rumor is of less use the older it is, since fewer members still lack it, and the more its
//! origin already holds. So the oldest rumors of the origins that hold most go first, and a burst
//! on one stream takes nothing from a quiet one. With origins of one size this is lpbcast's
//! age-based purging.

use std::collections::BinaryHeap;

use rand::Rng as _;

use super::log::RumorLog;
use crate::shard::utility::{CONFIRMED, UNSENT, utility};
use crate::tuning::Tuning;
use crate::types::{Instant, Rng};
use crate::wire::data::OriginKey;

/// A ranking of origins, with the one whose oldest rumor is of least use on top.
#[derive(Debug, Default)]
pub(crate) struct Victims(BinaryHeap<(u64, OriginKey)>);

impl Victims {
    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }

    /// Ranks the origin of `log`, if it holds a rumor. Its members have confirmed all before
    /// `floor`.
    pub(crate) fn add(
        &mut self,
        now: Instant,
        (log, floor): (&RumorLog, u64),
        tuning: &Tuning,
        rng: &mut Rng,
    ) {
        let Some(oldest) = log.oldest() else { return };
        let uselessness = if tuning.purge_by_age {
            let is_confirmed = tuning.utility && oldest.position.index() < floor;
            let (age, lacking) =
                (log.age_of(now, oldest), if is_confirmed { CONFIRMED } else { UNSENT });
            let held = (age.as_millis() + 1) as f64 * log.bytes() as f64;
            (held / utility(lacking, age, log.deadline()).max(f64::EPSILON)) as u64
        } else {
            rng.random()
        };
        self.0.push((uselessness, log.key()));
    }

    /// The origin that should give up its oldest rumor. Add it again afterwards.
    pub(crate) fn pop(&mut self) -> Option<OriginKey> {
        self.0.pop().map(|(_, key)| key)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rand::SeedableRng;

    use super::*;
    use crate::shard::store::StoredRumor;
    use crate::shard::testing::{DEADLINE, KEY, at_ms, log_of, memory, stored};
    use crate::types::StreamId;

    #[test]
    fn a_burst_is_evicted_before_an_older_rumor_of_a_quiet_stream() {
        let burst_key = OriginKey { stream: StreamId(2), ..KEY };
        let mut burst = RumorLog::new(at_ms(900), burst_key, Duration::ZERO);
        burst.set_deadline(DEADLINE);
        for index in 0..100 {
            let rumor = StoredRumor { expires_at: at_ms(900) + DEADLINE, ..stored(index) };
            burst.insert(at_ms(900), &mut memory(), rumor);
        }
        let (mut victims, mut rng) = (Victims::default(), Rng::seed_from_u64(1));
        for log in [log_of([0]), burst, log_of([])] {
            victims.add(at_ms(1_000), (&log, 0), &Tuning::default(), &mut rng);
        }
        assert_eq!([(); 3].map(|()| victims.pop()), [Some(burst_key), Some(KEY), None]);
    }
}
