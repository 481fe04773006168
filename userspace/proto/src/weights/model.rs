//! The static model: which weights bring which shares, if nothing is lost.
//!
//! For random push it is the recurrence of Adaptive Gravitational Gossip. A member of subgroup `r`
//! has missed a rumor with probability `x_r`, and each round
//!
//! ```text
//! x_r <- x_r * exp(-S_r * (1 + sum over j of share_j * N_j * (1 - x_j)))
//! ```
//!
//! where the 1 is the publisher and the weight is `S_r * N_r`. So `-ln(x_r)`, the subgroup's
//! *hazard*, is `S_r` times an *exposure* that all subgroups have in common, and inverting the
//! model is a search for that one number.

use super::{Group, Observation};
use crate::tuning::{Push, Tuning};

/// The fraction of a stream that push may fail to bring a full subscriber: the paper's delta.
const MISS: f64 = 0.01;

/// How far random push may move from the model. A guess: it makes up for 90% loss.
const RANDOM_RANGE: f64 = 10.0;

/// The most copies of a wanted rumor that divided push sends a member. Beyond that, retrieval is
/// much the cheaper way.
const DIVIDED_COPIES_MAX: f64 = 3.0;

/// The model of one stream.
pub(super) struct Model<'a> {
    pub(super) tuning: &'a Tuning,
    pub(super) groups: &'a [Group],
}

impl<'a> Model<'a> {
    pub(super) fn new(tuning: &'a Tuning, groups: &'a [Group]) -> Self {
        Self { tuning, groups }
    }

    /// The fraction of the stream that may be pushed to a member of `group`.
    pub(super) fn wanted(&self, group: &Group) -> f64 {
        if self.tuning.repair || self.tuning.push != Push::Random { group.share() } else { 1.0 }
    }

    /// The fraction of what it wants that push should bring a member of `group`.
    pub(super) fn aim(&self, group: &Group) -> f64 {
        let aim = match (self.tuning.repair, self.tuning.push) {
            (true, _) => self.tuning.push_ceiling,
            (false, Push::Random) => group.share(),
            (false, _) => 1.0,
        };
        aim.clamp(1e-6, 1.0 - MISS)
    }

    /// The fraction of what it wants that push did bring a member. It is never quite 0 or 1,
    /// which cannot be inverted: one message is added, with the aim for its chance.
    pub(super) fn reach(&self, seen: &Observation) -> Option<f64> {
        let wanted = seen.feedback.settled as f64 * self.wanted(&seen.group);
        let pushed = (seen.feedback.pushed as f64).min(wanted);
        (wanted > 0.0)
            .then(|| ((pushed + self.aim(&seen.group)) / (wanted + 1.0)).clamp(1e-6, 1.0 - 1e-6))
    }

    /// The weights that meet every subgroup's aim.
    pub(super) fn weights(&self) -> Vec<f64> {
        self.solve(&self.groups.iter().map(|group| self.aim(group)).collect::<Vec<_>>())
    }

    /// The weights that would explain a poll. A subgroup that said nothing is taken to be on aim.
    pub(super) fn explain(&self, poll: &[Observation]) -> Vec<f64> {
        let reach = |seen: &Observation| self.reach(seen).unwrap_or_else(|| self.aim(&seen.group));
        self.solve(&poll.iter().map(reach).collect::<Vec<_>>())
    }

    /// The weights that bring each subgroup its part of `reaches`.
    pub(super) fn solve(&self, reaches: &[f64]) -> Vec<f64> {
        let hazards: Vec<f64> = reaches.iter().copied().map(hazard).collect();
        let each = self.groups.iter().zip(&hazards);
        if self.tuning.push != Push::Random {
            // The tree needs no model. Only the ratio of two solutions matters here, and random
            // copies on top of the tree add to the hazard in proportion.
            return each.map(|(group, h)| group.share() * h / hazard(self.aim(group))).collect();
        }
        let class = |(group, &hazard): (&Group, &f64)| Class {
            infectivity: group.share() * self.wanted(group) * f64::from(group.size),
            hazard,
        };
        let exposure = exposure(&each.clone().map(class).collect::<Vec<_>>(), self.tuning.rounds);
        each.map(|(group, hazard)| hazard / exposure * f64::from(group.size.max(1))).collect()
    }

    /// The least and the most that each subgroup's weight may be.
    pub(super) fn bounds(&self) -> Vec<(f64, f64)> {
        let (least, most) = match self.tuning.push {
            Push::Random => (1.0 / RANDOM_RANGE, RANDOM_RANGE),
            _ => (1.0, DIVIDED_COPIES_MAX),
        };
        self.weights().into_iter().map(|weight| (weight * least, weight * most)).collect()
    }
}

/// The mean number of random copies that a member must be sent to have `reach` of the rumors.
pub(super) fn hazard(reach: f64) -> f64 {
    -(-reach).ln_1p()
}

/// What the static model of random push, as published, expects of one subgroup.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Forecast {
    /// Its weight.
    pub weight: f64,
    /// Copies that one member receives for each rumor published.
    pub copies_received: f64,
    /// Copies that one member sends for each rumor published.
    pub copies_sent: f64,
}

/// The static solution for subgroups given as members and share, with `rounds` of random push and
/// no repair. Shares are taken as they are, not rounded to steps.
pub fn forecast(subgroups: &[(u32, f64)], rounds: u32) -> Vec<Forecast> {
    let classes: Vec<Class> = (subgroups.iter())
        .map(|&(members, share)| Class {
            infectivity: share * f64::from(members),
            hazard: hazard(share.min(1.0 - MISS)),
        })
        .collect();
    let exposure = exposure(&classes, rounds);
    let weight = |members: u32, class: &Class| class.hazard / exposure * f64::from(members);
    let total: f64 = subgroups.iter().zip(&classes).map(|(s, class)| weight(s.0, class)).sum();
    (subgroups.iter().zip(&classes))
        .map(|(&(members, share), class)| {
            let held_rounds: f64 = progress(&classes, rounds, exposure)
                .take(rounds as usize)
                .map(|at| class.reach(at))
                .sum();
            Forecast {
                weight: weight(members, class),
                copies_received: class.hazard,
                copies_sent: share * total * held_rounds,
            }
        })
        .collect()
}

/// A subgroup in the recurrence.
struct Class {
    /// Its members' infectivities, summed.
    infectivity: f64,
    /// Its hazard after the last round.
    hazard: f64,
}

impl Class {
    fn reach(&self, progress: f64) -> f64 {
        -(-self.hazard * progress).exp_m1()
    }
}

/// The exposure before each round and after the last, as a fraction of `whole`.
fn progress(classes: &[Class], rounds: u32, whole: f64) -> impl Iterator<Item = f64> {
    let next = move |&at: &f64| {
        let holders: f64 = classes.iter().map(|class| class.infectivity * class.reach(at)).sum();
        Some(at + (1.0 + holders) / whole)
    };
    std::iter::successors(Some(0.0), next).take(rounds as usize + 1)
}

/// The exposure at which `rounds` end with exactly the hazards of `classes`, by bisection.
fn exposure(classes: &[Class], rounds: u32) -> f64 {
    let rounds = rounds.max(1);
    let everyone = 1.0 + classes.iter().map(|class| class.infectivity).sum::<f64>();
    let (mut low, mut high) = (f64::from(rounds), f64::from(rounds) * everyone);
    while high / low > 1.0 + 1e-6 {
        let guess = (low * high).sqrt();
        if progress(classes, rounds, guess).any(|at| at > 1.0) {
            low = guess;
        } else {
            high = guess;
        }
    }
    low
}
