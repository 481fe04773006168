//! Weights: the static model that starts them, and the controllers that correct them.
//!
//! Every member of a stream starts from `initial`. The stream's leader then polls each subgroup
//! now and then, gives what it finds to its `Regulator`, and spreads the weights that come back.
//! The regulator keeps the rules that hold for every controller: bounds on a weight, and no rise
//! under congestion.

mod heuristics;
mod model;
mod tracker;
mod trials;

pub use model::{Forecast, forecast};

use crate::tuning::{ControllerKind, Push, Tuning};
use crate::types::{Step, ZoneId};
use heuristics::{Adaptive, Base, Newton, Pi, Refined, Static};
use model::Model;
use tracker::Tracker;

/// A subgroup as the model sees it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Group {
    /// Its zone.
    pub(crate) zone: ZoneId,
    /// Its step.
    pub(crate) step: Step,
    /// Its members, or an estimate of them.
    pub(crate) size: u32,
}

impl Group {
    fn key(&self) -> GroupKey {
        (self.zone, self.step)
    }

    fn share(&self) -> f64 {
        self.step.share().fraction()
    }
}

/// What stays the same about a subgroup while its members come and go.
type GroupKey = (ZoneId, Step);

/// What a poll found in one subgroup, in messages summed over the members that answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Feedback {
    /// See [`crate::types::StreamCounters::settled`].
    pub(crate) settled: u64,
    /// See [`crate::types::StreamCounters::pushed`].
    pub(crate) pushed: u64,
    /// See [`crate::types::StreamCounters::repaired`].
    pub(crate) repaired: u64,
}

impl Feedback {
    /// The fraction of the stream that push brought, if anything was settled.
    fn pushed_share(&self) -> Option<f64> {
        (self.settled > 0).then(|| (self.pushed as f64 / self.settled as f64).min(1.0))
    }
}

/// One subgroup at the end of a poll.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Observation {
    /// The subgroup as it is now.
    pub(crate) group: Group,
    /// The weight that was in force since the last poll.
    pub(crate) weight: f64,
    /// What its members counted since then; the default if none answered.
    pub(crate) feedback: Feedback,
}

/// The weights that every member starts from, in the order of `groups`.
pub(crate) fn initial(tuning: &Tuning, groups: &[Group]) -> Vec<f64> {
    match tuning.push {
        Push::Random => Model::new(tuning, groups).weights(),
        Push::Divided | Push::Once { .. } | Push::Stacked(_) => {
            groups.iter().map(Group::share).collect()
        }
    }
}

/// A way to correct weights from polls.
trait Controller: Send {
    /// The next weight of each subgroup. `model` has the same subgroups, in the same order.
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64>;
}

fn build(kind: ControllerKind) -> Box<dyn Controller> {
    match kind {
        ControllerKind::Default => Box::new(Tracker::default()),
        ControllerKind::Static => Box::new(Static),
        ControllerKind::BaseCorrection => Box::new(Base::default()),
        ControllerKind::BaseRefinement => Box::new(Refined::new(None)),
        ControllerKind::Adaptive => Box::new(Adaptive),
        ControllerKind::Newton => Box::new(Refined::new(Some(Box::new(Newton::default())))),
        ControllerKind::Proportional => Box::new(Refined::new(Some(Box::new(Pi::proportional())))),
        ControllerKind::Pi => Box::new(Refined::new(Some(Box::new(Pi::tuned())))),
    }
}

/// One stream's controller, as its leader runs it.
pub(crate) struct Regulator {
    tuning: Tuning,
    controller: Box<dyn Controller>,
}

impl Regulator {
    /// A regulator with the controller that `tuning` names. It takes over from whatever weights
    /// are in force, so a new leader needs nothing from the old one.
    pub(crate) fn new(tuning: &Tuning) -> Self {
        Self { tuning: *tuning, controller: build(tuning.controller) }
    }

    /// The next weight of each subgroup, in the order of `poll`, which lists all that there are
    /// now. No weight rises while the stream is `congested`, as more copies would make that worse.
    pub(crate) fn adjust(&mut self, poll: &[Observation], congested: bool) -> Vec<f64> {
        let groups: Vec<Group> = poll.iter().map(|seen| seen.group).collect();
        if matches!(self.tuning.push, Push::Once { .. } | Push::Stacked(_)) {
            return initial(&self.tuning, &groups);
        }
        let model = Model::new(&self.tuning, &groups);
        let bounds = model.bounds();
        // A weight in force may have come from the network, so it is bounded like a new one.
        let poll: Vec<Observation> = (poll.iter().zip(&bounds))
            .map(|(seen, &(least, most))| Observation {
                weight: seen.weight.max(least).min(most),
                ..*seen
            })
            .collect();
        let mut weights = self.controller.adjust(&model, &poll);
        for ((weight, seen), (least, most)) in weights.iter_mut().zip(&poll).zip(bounds) {
            *weight = weight.max(least).min(if congested { seen.weight } else { most });
        }
        weights
    }
}

#[cfg(test)]
mod tests;
