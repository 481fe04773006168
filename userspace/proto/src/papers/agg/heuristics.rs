//! The seven heuristics of Adaptive Gravitational Gossip, sections 5 and 6.2.2.
//!
//! `docs/design/papers/agg.md` lists where they differ from the text as printed.

use std::collections::BTreeMap;

use super::trials;
use crate::control::weights::model::{Model, Observation, SizedSubgroup};
use crate::control::weights::regulator::Controller;
use crate::tuning::ControllerKind;
use crate::tuning::paper_control::{
    DEAD_BAND, INTEGRAL_RETAINED, PI_INTEGRAL_GAIN, PI_PROPORTIONAL_GAIN, PROPORTIONAL_GAIN,
    SECANT_FACTOR_MAX,
};
use crate::types::Step;
use crate::wire::control::SubgroupKey;

/// Makes a heuristic, given the rounds of its mini-trials if it is to play any.
pub(crate) type Builder = fn(trial_rounds: Option<u32>) -> Box<dyn Controller>;

/// `None` for the default controller, which is not one of the paper's.
pub(crate) fn builder(kind: ControllerKind) -> Option<Builder> {
    Some(match kind {
        ControllerKind::Default => return None,
        ControllerKind::Static => |_| Box::new(Static),
        ControllerKind::BaseCorrection => |rounds| Box::new(Base::new(rounds)),
        ControllerKind::BaseRefinement => |rounds| refined(rounds, None),
        ControllerKind::Adaptive => |_| Box::new(Adaptive),
        ControllerKind::Newton => |rounds| refined(rounds, Some(Box::<Newton>::default())),
        ControllerKind::Proportional => {
            |rounds| refined(rounds, Some(Box::new(Pi::new(PROPORTIONAL_GAIN, 0.0))))
        }
        ControllerKind::Pi => |rounds| {
            refined(rounds, Some(Box::new(Pi::new(PI_PROPORTIONAL_GAIN, PI_INTEGRAL_GAIN))))
        },
    })
}

/// No correction.
struct Static;

impl Controller for Static {
    fn adjust(&mut self, model: &Model<'_>, _: &[Observation]) -> Vec<f64> {
        model.weights()
    }
}

/// Base correction: one linear correction, from mini-trials.
struct Base {
    /// `None` if there are no trials, and so no correction.
    trial_rounds: Option<u32>,
    /// The subgroups that `weights` were made for.
    subgroups: Vec<SizedSubgroup>,
    weights: Vec<f64>,
}

impl Base {
    fn new(trial_rounds: Option<u32>) -> Self {
        Self { trial_rounds, subgroups: Vec::new(), weights: Vec::new() }
    }
}

impl Controller for Base {
    fn adjust(&mut self, model: &Model<'_>, _: &[Observation]) -> Vec<f64> {
        if self.subgroups != model.subgroups {
            self.subgroups = model.subgroups.to_vec();
            self.weights = model.weights();
            if let Some(rounds) = self.trial_rounds {
                let reaches = trials::reaches(model, rounds, &self.weights);
                let explained = model.push.solve(model.subgroups, &reaches);
                self.weights.iter_mut().zip(explained).for_each(|(w, other)| *w *= *w / other);
            }
        }
        self.weights.clone()
    }
}

/// The linear correction at every poll: each weight grows by as much as the model says it is short.
struct Adaptive;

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
struct Refined {
    base: Base,
    /// What the one correction made of each base weight; `None` before that correction.
    factors: Option<BTreeMap<SubgroupKey, f64>>,
    then: Option<Box<dyn Controller>>,
}

fn refined(trial_rounds: Option<u32>, then: Option<Box<dyn Controller>>) -> Box<dyn Controller> {
    Box::new(Refined { base: Base::new(trial_rounds), factors: None, then })
}

impl Controller for Refined {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        if let (Some(_), Some(then)) = (&self.factors, &mut self.then) {
            return then.adjust(model, poll);
        }
        let base_in_force = !self.base.subgroups.is_empty();
        let base = self.base.adjust(model, poll);
        let keys = model.subgroups.iter().map(|subgroup| subgroup.key);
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

/// How far the fraction of the stream that push brought a subgroup is below its aim. `None` if the
/// subgroup settled nothing.
fn error(model: &Model<'_>, seen: &Observation) -> Option<f64> {
    let Observation { subgroup, feedback, .. } = seen;
    let aim = model.push.aim(subgroup) * model.push.wanted(subgroup);
    (feedback.settled > 0)
        .then(|| aim - (feedback.pushed as f64 / feedback.settled as f64).min(1.0))
}

/// The secant method.
#[derive(Default)]
struct Newton {
    last: BTreeMap<SubgroupKey, Point>,
}

/// A subgroup's weight, and the error under that weight.
struct Point {
    weight: f64,
    error: f64,
}

impl Controller for Newton {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let last = std::mem::take(&mut self.last);
        (poll.iter().zip(Adaptive.adjust(model, poll)))
            .map(|(seen, linear)| {
                let Some(error) = error(model, seen) else { return seen.weight };
                self.last.insert(seen.subgroup.key, Point { weight: seen.weight, error });
                if error.abs() <= DEAD_BAND {
                    return seen.weight;
                }
                let slope = last
                    .get(&seen.subgroup.key)
                    .map(|last| (last.error - error) / (seen.weight - last.weight));
                // Without two points on a rising line there is no secant to follow.
                let next = match slope {
                    Some(slope) if slope.is_finite() && slope > 0.0 => seen.weight + error / slope,
                    _ => linear,
                };
                next.clamp(seen.weight / SECANT_FACTOR_MAX, seen.weight * SECANT_FACTOR_MAX)
            })
            .collect()
    }
}

/// The proportional and the proportional-integral controller. The output is added to the weight,
/// and the gains are in units of the subgroup's weight if every member wanted everything.
struct Pi {
    proportional_gain: f64,
    integral_gain: f64,
    integrals: BTreeMap<SubgroupKey, f64>,
}

impl Pi {
    fn new(proportional_gain: f64, integral_gain: f64) -> Self {
        Self { proportional_gain, integral_gain, integrals: BTreeMap::new() }
    }
}

impl Controller for Pi {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let taking_all = |subgroup: &SizedSubgroup| SizedSubgroup {
            key: SubgroupKey { step: Step::ALL, ..subgroup.key },
            ..*subgroup
        };
        let full: Vec<_> = model.subgroups.iter().map(taking_all).collect();
        let units = Model { push: model.push, subgroups: &full }.weights();
        let integrals = std::mem::take(&mut self.integrals);
        (poll.iter().zip(units))
            .map(|(seen, unit)| {
                let Some(error) = error(model, seen) else { return seen.weight };
                let past = integrals.get(&seen.subgroup.key).unwrap_or(&0.0);
                let integral = past * INTEGRAL_RETAINED + error;
                self.integrals.insert(seen.subgroup.key, integral);
                seen.weight
                    + unit * (self.proportional_gain * error + self.integral_gain * integral)
            })
            .collect()
    }
}
