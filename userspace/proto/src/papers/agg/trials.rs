//! Mini-trials: random push in lockstep rounds with no loss, played with dice.
//!
//! The recurrence takes every random count for its mean. Rumors that start slowly lose more than
//! those that start fast gain, so it promises too much, and the trials show by how much.

use rand::{Rng as _, SeedableRng};

use crate::control::weights::model::Model;
use crate::tuning::paper_control::{COUNTED_INFECTIONS_MAX, TRIALS};
use crate::types::Rng;

/// The fraction of what it wants that each subgroup gets in `rounds` under `weights`.
pub(super) fn reaches(model: &Model<'_>, rounds: u32, weights: &[f64]) -> Vec<f64> {
    // The same dice for every leader, so that all come to the same weights.
    let mut rng = Rng::seed_from_u64(0);
    let sizes: Vec<f64> =
        model.subgroups.iter().map(|subgroup| f64::from(subgroup.size.max(1))).collect();
    let mut reached = vec![0.0; sizes.len()];
    let mut holders = reached.clone();
    for _ in 0..TRIALS {
        holders.fill(0.0);
        for _ in 0..rounds {
            let each = model.subgroups.iter().zip(&holders);
            let force: f64 =
                each.map(|(subgroup, n)| subgroup.share() * model.push.wanted(subgroup) * n).sum();
            for ((holders, size), weight) in holders.iter_mut().zip(&sizes).zip(weights) {
                *holders += infected(size - *holders, weight / size * (1.0 + force), &mut rng);
            }
        }
        reached.iter_mut().zip(&holders).for_each(|(sum, holders)| *sum += holders);
    }
    // Half an infection in one more try keeps a reach from 0 and 1, which cannot be inverted.
    let each = reached.iter().zip(&sizes);
    each.map(|(sum, size)| (sum + 0.5) / (size * f64::from(TRIALS) + 1.0)).collect()
}

/// How many of `susceptible` members get a copy, when each is sent `hazard` on average.
fn infected(susceptible: f64, hazard: f64, rng: &mut Rng) -> f64 {
    let mean = susceptible * -(-hazard).exp_m1();
    if mean > COUNTED_INFECTIONS_MAX {
        return mean.round();
    }
    // Skips from one infected member to the next.
    let (mut count, mut passed) = (0.0, 0.0);
    loop {
        passed += (-(1.0 - rng.random::<f64>()).ln() / hazard).floor() + 1.0;
        if passed > susceptible || passed.is_nan() {
            return count;
        }
        count += 1.0;
    }
}
