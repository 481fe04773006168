//! The static model of random push, which is the recurrence of Hopkinson et al., "Adaptive
//! Gravitational Gossip".
//!
//! A member of subgroup `r` has missed a rumor with probability `x_r`, and each round
//!
//! ```text
//! x_r <- x_r * exp(-S_r * (1 + sum over j of share_j * N_j * (1 - x_j)))
//! ```
//!
//! where the 1 is the publisher and the weight is `S_r * N_r`. So `-ln(x_r)`, the subgroup's
//! *hazard*, is `S_r` times an *exposure* that all subgroups have in common, and inverting the
//! model is a search for that one number.

use crate::control::weights::model::{Bounds, Model, PushModel, SizedSubgroup, attainable, hazard};
use crate::tuning::Tuning;
use crate::tuning::paper_control::{EXPOSURE_TOLERANCE, RANDOM_RANGE};
use crate::tuning::weights::MISS;

/// What a weight buys under random push.
pub(crate) struct RandomModel {
    rounds: u32,
    /// With repair, a member is pushed only the rumors of its share, and push aims for this part of
    /// them. Without repair it is `None`, and push alone must bring each member its share.
    push_ceiling: Option<f64>,
}

impl RandomModel {
    pub(crate) fn new(tuning: &Tuning) -> Self {
        Self { rounds: tuning.rounds, push_ceiling: tuning.repair.then_some(tuning.push_ceiling) }
    }
}

impl PushModel for RandomModel {
    fn initial(&self, subgroups: &[SizedSubgroup]) -> Vec<f64> {
        Model { push: self, subgroups }.weights()
    }

    fn wanted(&self, subgroup: &SizedSubgroup) -> f64 {
        if self.push_ceiling.is_some() { subgroup.share() } else { 1.0 }
    }

    fn aim(&self, subgroup: &SizedSubgroup) -> f64 {
        attainable(self.push_ceiling.unwrap_or_else(|| subgroup.share()))
    }

    fn solve(&self, subgroups: &[SizedSubgroup], reaches: &[f64]) -> Vec<f64> {
        let term = |(subgroup, &reach): (&SizedSubgroup, &f64)| Term {
            infectivity: subgroup.share() * self.wanted(subgroup) * f64::from(subgroup.size),
            hazard: hazard(reach),
        };
        let terms: Vec<_> = subgroups.iter().zip(reaches).map(term).collect();
        let exposure = exposure(&terms, self.rounds);
        let each = subgroups.iter().zip(&terms);
        each.map(|(subgroup, term)| term.weight(subgroup.size.max(1), exposure)).collect()
    }

    fn range(&self) -> Bounds {
        Bounds { min: 1.0 / RANDOM_RANGE, max: RANDOM_RANGE }
    }
}

/// What the static model of random push, as published, expects of one subgroup.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Forecast {
    /// The subgroup's weight.
    pub weight: f64,
    /// Copies that one member receives for each rumor published.
    pub copies_received: f64,
    /// Copies that one member sends for each rumor published.
    pub copies_sent: f64,
}

/// The static solution for subgroups given as members and share, with `rounds` of random push and
/// no repair. Shares are taken as they are, not rounded to steps.
pub fn forecast(subgroups: &[(u32, f64)], rounds: u32) -> Vec<Forecast> {
    let terms: Vec<Term> = (subgroups.iter())
        .map(|&(members, share)| Term {
            infectivity: share * f64::from(members),
            hazard: hazard(share.min(1.0 - MISS)),
        })
        .collect();
    let exposure = exposure(&terms, rounds);
    let each = subgroups.iter().zip(&terms);
    let total: f64 = each.clone().map(|(&(members, _), term)| term.weight(members, exposure)).sum();
    each.map(|(&(members, share), term)| {
        let each_round = progress(&terms, rounds, exposure).take(rounds as usize);
        let held_rounds: f64 = each_round.map(|at| term.reach(at)).sum();
        Forecast {
            weight: term.weight(members, exposure),
            copies_received: term.hazard,
            copies_sent: share * total * held_rounds,
        }
    })
    .collect()
}

/// A subgroup's term in the recurrence.
struct Term {
    /// The infectivities of the subgroup's members, summed.
    infectivity: f64,
    /// The subgroup's hazard after the last round.
    hazard: f64,
}

impl Term {
    /// The subgroup's reach once `progress` of the whole exposure has passed.
    fn reach(&self, progress: f64) -> f64 {
        -(-self.hazard * progress).exp_m1()
    }

    fn weight(&self, members: u32, exposure: f64) -> f64 {
        self.hazard / exposure * f64::from(members)
    }
}

/// The exposure before each round and after the last, as a fraction of `whole`.
fn progress(terms: &[Term], rounds: u32, whole: f64) -> impl Iterator<Item = f64> {
    let next = move |&at: &f64| {
        let holders: f64 = terms.iter().map(|term| term.infectivity * term.reach(at)).sum();
        Some(at + (1.0 + holders) / whole)
    };
    std::iter::successors(Some(0.0), next).take(rounds as usize + 1)
}

/// The exposure at which `rounds` end with exactly the hazards of `terms`, by bisection.
fn exposure(terms: &[Term], rounds: u32) -> f64 {
    let rounds = rounds.max(1);
    let everyone = 1.0 + terms.iter().map(|term| term.infectivity).sum::<f64>();
    let (mut low, mut high) = (f64::from(rounds), f64::from(rounds) * everyone);
    while high / low > 1.0 + EXPOSURE_TOLERANCE {
        let guess = (low * high).sqrt();
        if progress(terms, rounds, guess).any(|at| at > 1.0) {
            low = guess;
        } else {
            high = guess;
        }
    }
    low
}
