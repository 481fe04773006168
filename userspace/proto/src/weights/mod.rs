//! Weights: the static model that starts them, and the controllers that correct them.

use crate::{Step, Tuning, ZoneId};

/// Which controller corrects the weights.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ControllerKind {
    /// Gravicast's own.
    #[default]
    Default,
}

/// A subgroup as the model sees it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Group {
    /// Its zone.
    pub zone: ZoneId,
    /// Its step.
    pub step: Step,
    /// Its members, or an estimate of them.
    pub size: u32,
}

/// What a poll found in one subgroup, in messages summed over the members that answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Feedback {
    /// The members that answered.
    pub members: u32,
    /// See [`crate::StreamCounters::settled`].
    pub settled: u64,
    /// See [`crate::StreamCounters::pushed`].
    pub pushed: u64,
    /// See [`crate::StreamCounters::repaired`].
    pub repaired: u64,
}

/// The weights that every member starts from, in the order of `groups`.
pub fn initial(_tuning: &Tuning, groups: &[Group]) -> Vec<f64> {
    groups.iter().map(|group| group.step.share().fraction()).collect()
}
