//! The default controller for trees and stripes: how much parity each subgroup's weight should buy.
//!
//! Near the origin a request is cheap, so a weight rises only under heavy loss, as the
//! [`Tracker`] finds. Far from it a request costs a round trip, and push should bring nearly
//! everything. There the loss that members count gives a first amount of parity, and the rumors
//! that still need a request correct it, as happens when losses come in runs.

use std::collections::BTreeMap;

use super::model::{Model, Observation};
use super::regulator::Controller;
use super::tracker::Tracker;
use crate::tuning::parity::{
    GAIN_DOWN, GAIN_MAX, GAIN_UP, LOSS_MIN, PARITY_FACTOR, POLL_MEMORY, RESIDUAL_AIM,
};
use crate::wire::control::SubgroupKey;

/// Sets one stream's weights.
#[derive(Default)]
pub(crate) struct ParityController {
    near: Tracker,
    far: BTreeMap<SubgroupKey, Estimate>,
}

#[derive(Clone, Copy)]
struct Estimate {
    /// Fading counts of the messages that members wanted, and of those whose first copy was lost.
    wanted: f64,
    lost: f64,
    /// How much more parity the subgroup needs than independent losses would.
    gain: f64,
}

impl Estimate {
    const UNKNOWN: Self = Self { wanted: 0.0, lost: 0.0, gain: 1.0 };

    fn correct(&mut self, seen: &Observation) {
        let (counts, share) = (seen.feedback, seen.subgroup.share());
        let wanted = counts.settled as f64 * share;
        self.wanted = self.wanted * POLL_MEMORY + wanted;
        self.lost = self.lost * POLL_MEMORY + counts.lost as f64;
        // Only the parity that this estimate asked for can show whether it is enough.
        if seen.weight > share && wanted > 0.0 && !seen.was_congested {
            let misses_aim = counts.repaired.min(counts.lost) as f64 > wanted * RESIDUAL_AIM * 2.0;
            let factor = if misses_aim { GAIN_UP } else { GAIN_DOWN };
            self.gain = (self.gain * factor).clamp(1.0, GAIN_MAX);
        }
    }

    /// The symbols to send for each rumor.
    fn parity(&self) -> f64 {
        let loss = self.lost / self.wanted.max(1.0);
        if loss < LOSS_MIN { 0.0 } else { PARITY_FACTOR * (loss + loss.sqrt()) * self.gain }
    }
}

impl Controller for ParityController {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let mut weights = self.near.adjust(model, poll);
        let before = std::mem::take(&mut self.far);
        for (weight, seen) in weights.iter_mut().zip(poll).filter(|(_, seen)| seen.is_far) {
            let mut estimate = before.get(&seen.subgroup.key).copied().unwrap_or(Estimate::UNKNOWN);
            estimate.correct(seen);
            *weight = seen.subgroup.share() * (1.0 + estimate.parity());
            self.far.insert(seen.subgroup.key, estimate);
        }
        weights
    }
}
