//! The seven heuristics of Adaptive Gravitational Gossip, sections 5 and 6.2.2.
//!
//! `docs/design/papers/agg.md` lists where they differ from the text as printed.

use std::collections::BTreeMap;

use super::model::Model;
use super::{Controller, Group, GroupKey, Observation, trials};
use crate::tuning::Push;
use crate::types::Step;

/// No correction.
pub(super) struct Static;

impl Controller for Static {
    fn adjust(&mut self, model: &Model<'_>, _: &[Observation]) -> Vec<f64> {
        model.weights()
    }
}

/// Base correction: one linear correction, from mini-trials.
#[derive(Default)]
pub(super) struct Base {
    groups: Vec<Group>,
    weights: Vec<f64>,
}

impl Controller for Base {
    fn adjust(&mut self, model: &Model<'_>, _: &[Observation]) -> Vec<f64> {
        if self.groups != model.groups {
            self.groups = model.groups.to_vec();
            self.weights = model.weights();
            if model.tuning.push == Push::Random {
                let explained = model.solve(&trials::reaches(model, &self.weights));
                self.weights.iter_mut().zip(explained).for_each(|(w, other)| *w *= *w / other);
            }
        }
        self.weights.clone()
    }
}

/// The linear correction at every poll: each weight grows by as much as the model says it is short.
pub(super) struct Adaptive;

impl Controller for Adaptive {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        (poll.iter().zip(model.weights()).zip(model.explain(poll)))
            .map(|((seen, needed), explained)| match model.reach(seen) {
                Some(_) => seen.weight * needed / explained,
                None => seen.weight,
            })
            .collect()
    }
}

/// Base refinement: base correction, then one linear correction from a poll. From there on the
/// weights are left to `then`, or only follow the members.
pub(super) struct Refined {
    base: Base,
    /// What the one correction made of each base weight; `None` before it.
    factors: Option<BTreeMap<GroupKey, f64>>,
    then: Option<Box<dyn Controller>>,
}

impl Refined {
    pub(super) fn new(then: Option<Box<dyn Controller>>) -> Self {
        Self { base: Base::default(), factors: None, then }
    }
}

impl Controller for Refined {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        if let (Some(_), Some(then)) = (&self.factors, &mut self.then) {
            return then.adjust(model, poll);
        }
        let base_in_force = !self.base.groups.is_empty();
        let base = self.base.adjust(model, poll);
        let keys = model.groups.iter().map(Group::key);
        if let Some(factors) = &self.factors {
            return keys.zip(base).map(|(key, w)| w * factors.get(&key).unwrap_or(&1.0)).collect();
        }
        if !base_in_force || poll.iter().all(|seen| seen.feedback.settled == 0) {
            return base;
        }
        let refined = Adaptive.adjust(model, poll);
        self.factors =
            Some(keys.zip(refined.iter().zip(base).map(|(new, old)| new / old)).collect());
        refined
    }
}

/// How far a subgroup's pushed share is below its aim.
fn error(model: &Model<'_>, seen: &Observation) -> Option<f64> {
    let aim = model.aim(&seen.group) * model.wanted(&seen.group);
    Some(aim - seen.feedback.pushed_share()?)
}

/// The secant method.
#[derive(Default)]
pub(super) struct Newton {
    /// Each subgroup's last weight, and the error under it.
    last: BTreeMap<GroupKey, (f64, f64)>,
}

impl Newton {
    /// The paper leaves a weight alone while its error is within this.
    const DEAD_BAND: f64 = 0.02;
    /// The most that one step multiplies or divides a weight by, which guards a flat secant.
    const STEP_MAX: f64 = 2.0;
}

impl Controller for Newton {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let last = std::mem::take(&mut self.last);
        (poll.iter().zip(Adaptive.adjust(model, poll)))
            .map(|(seen, linear)| {
                let Some(error) = error(model, seen) else { return seen.weight };
                self.last.insert(seen.group.key(), (seen.weight, error));
                if error.abs() <= Self::DEAD_BAND {
                    return seen.weight;
                }
                let slope =
                    last.get(&seen.group.key()).map(|(w, e)| (e - error) / (seen.weight - w));
                // Without two points on a rising line there is no secant to follow.
                let next = match slope {
                    Some(slope) if slope.is_finite() && slope > 0.0 => seen.weight + error / slope,
                    _ => linear,
                };
                next.clamp(seen.weight / Self::STEP_MAX, seen.weight * Self::STEP_MAX)
            })
            .collect()
    }
}

/// The proportional and the proportional-integral controller. The output is added to the weight,
/// and the gains are in units of the subgroup's weight if every member wanted everything.
pub(super) struct Pi {
    proportional_gain: f64,
    integral_gain: f64,
    integrals: BTreeMap<GroupKey, f64>,
}

impl Pi {
    /// The part of the integral that a poll keeps. The leak is the guard against windup.
    const RETAINED: f64 = 0.5;

    /// With the paper's gain.
    pub(super) fn proportional() -> Self {
        Self { proportional_gain: 0.75, integral_gain: 0.0, integrals: BTreeMap::new() }
    }

    /// The paper gives no gains. These did about the best on its three experiments.
    pub(super) fn tuned() -> Self {
        Self { proportional_gain: 0.75, integral_gain: 0.15, integrals: BTreeMap::new() }
    }
}

impl Controller for Pi {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let full: Vec<Group> =
            model.groups.iter().map(|&group| Group { step: Step::ALL, ..group }).collect();
        let units = Model::new(model.tuning, &full).weights();
        let integrals = std::mem::take(&mut self.integrals);
        (poll.iter().zip(units))
            .map(|(seen, unit)| {
                let Some(error) = error(model, seen) else { return seen.weight };
                let past = integrals.get(&seen.group.key()).unwrap_or(&0.0);
                let integral = past * Self::RETAINED + error;
                self.integrals.insert(seen.group.key(), integral);
                seen.weight
                    + unit * (self.proportional_gain * error + self.integral_gain * integral)
            })
            .collect()
    }
}
