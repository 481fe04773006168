//! The default controller: it tracks how well the network carries each subgroup's weight.
//!
//! Inverting the model turns a poll into the weights that would explain it on a perfect network.
//! Their ratio to the weights in force is the *efficiency*, which depends on loss and hardly on the
//! weights. So there is no loop to stabilise, only a noisy number to estimate, and a Kalman filter
//! on its logarithm does that: it averages while polls agree, and jumps when one is beyond chance.

use std::collections::BTreeMap;

use super::model::{Model, hazard};
use super::{Controller, GroupKey, Observation};

/// The variance of an efficiency that nothing is known of: within a factor of 1.4 or so.
const UNKNOWN_VARIANCE: f64 = 0.1;

/// The variance that an efficiency gains from one poll to the next on a steady network.
const DRIFT_VARIANCE: f64 = 1e-5;

/// The least variance of a poll, however many messages it counts.
const POLL_VARIANCE_MIN: f64 = 2e-4;

/// A poll this many variances from the estimate shows a change in the network.
const SURPRISE: f64 = 6.0;

#[derive(Default)]
pub(super) struct Tracker {
    estimates: BTreeMap<GroupKey, Estimate>,
}

/// The logarithm of one subgroup's efficiency.
#[derive(Clone, Copy)]
struct Estimate {
    level: f64,
    variance: f64,
}

impl Controller for Tracker {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let known = std::mem::take(&mut self.estimates);
        (poll.iter().zip(model.weights()).zip(model.explain(poll)))
            .map(|((seen, needed), explained)| {
                let fresh =
                    Estimate { level: (needed / seen.weight).ln(), variance: UNKNOWN_VARIANCE };
                let mut estimate = known.get(&seen.group.key()).copied().unwrap_or(fresh);
                if let Some(reach) = model.reach(seen) {
                    let wanted = seen.feedback.settled as f64 * model.wanted(&seen.group);
                    let chance = reach / ((1.0 - reach) * wanted * hazard(reach).powi(2));
                    let noise = POLL_VARIANCE_MIN + 4.0 * chance;
                    let gap = (explained / seen.weight).ln() - estimate.level;
                    estimate.variance += DRIFT_VARIANCE;
                    if gap * gap > SURPRISE * (estimate.variance + noise) {
                        estimate.variance += gap * gap;
                    }
                    let gain = estimate.variance / (estimate.variance + noise);
                    estimate.level += gain * gap;
                    estimate.variance *= 1.0 - gain;
                }
                self.estimates.insert(seen.group.key(), estimate);
                needed / estimate.level.exp()
            })
            .collect()
    }
}
