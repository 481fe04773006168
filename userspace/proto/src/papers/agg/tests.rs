//! The controllers against a network that is the model itself, with loss and dice added.

use proptest::prelude::*;
use rand::{Rng as _, SeedableRng};

use super::model::forecast;
use super::trials;
use crate::control::steering::Steering;
use crate::control::weights::WeightPolicy;
use crate::control::weights::model::{Bounds, Model, Observation, PollCounts, SizedSubgroup};
use crate::control::weights::regulator::Regulator;
use crate::tuning::{ControllerKind, Push, Tuning};
use crate::types::{Rng, Share, Step, ZoneId};
use crate::wire::control::SubgroupKey;

const ADAPTIVE: [ControllerKind; 5] = [
    ControllerKind::Default,
    ControllerKind::Adaptive,
    ControllerKind::Newton,
    ControllerKind::Proportional,
    ControllerKind::Pi,
];

fn subgroup(size: u32, share: f64) -> SizedSubgroup {
    SizedSubgroup {
        key: SubgroupKey { zone: ZoneId(0), step: Share::from_fraction(share).step() },
        size,
    }
}

fn policy(tuning: &Tuning) -> WeightPolicy {
    crate::papers::steering::apply(tuning, Steering::for_trees(tuning)).weights
}

fn regulator(tuning: &Tuning) -> Regulator {
    let WeightPolicy { model, controller, .. } = policy(tuning);
    Regulator::new(model, controller())
}

/// A stream under random push with no repair, and its leader.
struct Plant {
    tuning: Tuning,
    regulator: Regulator,
    subgroups: Vec<SizedSubgroup>,
    weights: Vec<f64>,
    survival: f64,
    rng: Rng,
}

impl Plant {
    fn new(controller: ControllerKind, subgroups: &[SizedSubgroup]) -> Self {
        let tuning = Tuning { push: Push::Random, repair: false, controller, ..Tuning::default() };
        Self {
            tuning,
            regulator: regulator(&tuning),
            subgroups: subgroups.to_vec(),
            weights: policy(&tuning).model.initial(subgroups),
            survival: 1.0,
            rng: Rng::seed_from_u64(1),
        }
    }

    fn paper(controller: ControllerKind) -> Self {
        Self::new(controller, &[1.0, 0.75, 0.5, 0.25].map(|share| subgroup(20, share)))
    }

    /// The recurrence, run forwards.
    fn shares(&self) -> Vec<f64> {
        let mut missing = vec![1.0; self.subgroups.len()];
        for _ in 0..self.tuning.rounds {
            let each = self.subgroups.iter().zip(&missing);
            let holders: f64 = each.map(|(g, x)| g.share() * f64::from(g.size) * (1.0 - x)).sum();
            for ((x, subgroup), weight) in
                missing.iter_mut().zip(&self.subgroups).zip(&self.weights)
            {
                *x *= (-weight * self.survival / f64::from(subgroup.size) * (1.0 + holders)).exp();
            }
        }
        missing.iter().map(|x| 1.0 - x).collect()
    }

    fn worst_error(&self) -> f64 {
        let each = self.subgroups.iter().zip(self.shares());
        each.map(|(subgroup, share)| (subgroup.share() - share).abs()).fold(0.0, f64::max)
    }

    /// Polls `times`, with `messages` published before each.
    fn poll(&mut self, times: usize, messages: u64, publisher_waited: bool) {
        for _ in 0..times {
            let poll: Vec<Observation> = (self
                .subgroups
                .iter()
                .zip(&self.weights)
                .zip(self.shares()))
            .map(|((&subgroup, &weight), share)| {
                let settled = messages * u64::from(subgroup.size);
                let pushed = (0..settled).filter(|_| self.rng.random_bool(share)).count() as u64;
                let feedback = PollCounts { settled, pushed, ..PollCounts::default() };
                Observation { is_far: false, was_congested: false, subgroup, weight, feedback }
            })
            .collect();
            self.weights = self.regulator.adjust(&poll, publisher_waited);
        }
    }
}

#[test]
fn the_model_gives_the_reference_weights() {
    let check = |given: &[(u32, f64)], rounds, expected: &[f64]| {
        let tuning = Tuning { push: Push::Random, repair: false, rounds, ..Tuning::default() };
        let subgroups: Vec<SizedSubgroup> =
            given.iter().map(|&(size, share)| subgroup(size, share)).collect();
        let planned = forecast(given, rounds).into_iter().map(|forecast| forecast.weight);
        for ((planned, started), expected) in
            planned.zip(policy(&tuning).model.initial(&subgroups)).zip(expected)
        {
            assert!((planned / expected - 1.0).abs() < 0.001, "{planned} is not {expected}");
            assert!((started / expected - 1.0).abs() < 0.001, "{started} is not {expected}");
        }
    };
    check(
        &[(20, 1.0), (20, 0.75), (20, 0.5), (20, 0.25)],
        20,
        &[0.28187, 0.08485, 0.04243, 0.01761],
    );
    check(&[(5, 1.0), (50, 0.6), (200, 0.1)], 12, &[0.20890, 0.41565, 0.19118]);
}

#[test]
fn mini_trials_fall_short_of_the_model_as_a_separate_model_found() {
    let plant = Plant::paper(ControllerKind::Static);
    let model = Model { push: &*policy(&plant.tuning).model, subgroups: &plant.subgroups };
    let reaches = trials::reaches(&model, plant.tuning.rounds, &plant.weights);
    for (reach, expected) in reaches.into_iter().zip([0.953, 0.680, 0.455, 0.222]) {
        assert!((reach - expected).abs() < 0.025, "{reach} is not {expected}");
    }
}

#[test]
fn each_adaptive_controller_makes_up_for_loss_and_comes_back() {
    for kind in ADAPTIVE {
        let mut plant = Plant::paper(kind);
        for survival in [0.65, 1.0] {
            plant.survival = survival;
            plant.poll(40, 400, false);
            assert!(plant.worst_error() < 0.04, "{kind} at {survival}: {:?}", plant.shares());
        }
    }
}

#[test]
fn the_default_follows_a_step_within_three_polls() {
    let mut plant = Plant::paper(ControllerKind::Default);
    plant.poll(20, 800, false);
    plant.survival = 0.65;
    plant.poll(3, 800, false);
    assert!(plant.worst_error() < 0.05, "{:?}", plant.shares());
}

#[test]
fn base_refinement_corrects_once_and_no_more() {
    let mut plant = Plant::paper(ControllerKind::BaseRefinement);
    plant.survival = 0.8;
    plant.poll(2, 800, false);
    assert!(plant.worst_error() < 0.03, "{:?}", plant.shares());
    let refined = plant.weights.clone();
    plant.survival = 0.5;
    plant.poll(5, 800, false);
    assert!(plant.weights.iter().zip(refined).all(|(now, then)| (now - then).abs() < 1e-9));
}

#[test]
fn the_default_stays_calm_on_three_messages_from_subgroups_of_one() {
    let swing = |kind| {
        let mut plant = Plant::new(kind, &[subgroup(1, 1.0), subgroup(1, 0.5), subgroup(1, 0.25)]);
        let right = plant.weights.clone();
        let mut swing: f64 = 0.0;
        for _ in 0..200 {
            plant.poll(1, 3, false);
            let each = plant.weights.iter().zip(&right);
            swing = each.fold(swing, |swing, (now, right)| swing.max(now / right).max(right / now));
        }
        swing
    };
    let (default, linear) = (swing(ControllerKind::Default), swing(ControllerKind::Adaptive));
    assert!(default < 1.5 && linear > 3.0, "{default} against {linear}");
}

#[test]
fn the_default_learns_from_small_polls_in_the_end() {
    let mut plant = Plant::new(ControllerKind::Default, &[subgroup(1, 0.5)]);
    plant.poll(100, 10, false);
    plant.survival = 0.6;
    plant.poll(100, 10, false);
    assert!(plant.worst_error() < 0.06, "{:?}", plant.shares());
}

#[test]
fn the_default_keeps_what_it_knows_as_members_come_and_go() {
    let mut plant = Plant::paper(ControllerKind::Default);
    plant.survival = 0.65;
    plant.poll(20, 400, false);
    for sizes in [[40, 20, 20, 20], [5, 20, 1, 60], [20, 2, 20, 20]] {
        plant.subgroups.iter_mut().zip(sizes).for_each(|(subgroup, size)| subgroup.size = size);
        plant.poll(1, 0, false);
        assert!(plant.worst_error() < 0.03, "{sizes:?}: {:?}", plant.shares());
    }
}

#[test]
fn the_default_holds_its_weights_while_a_stream_is_silent() {
    let mut plant = Plant::paper(ControllerKind::Default);
    plant.survival = 0.65;
    plant.poll(20, 400, false);
    plant.poll(100, 0, false);
    assert!(plant.worst_error() < 0.03, "{:?}", plant.shares());
    for messages in [1, 400] {
        plant.poll(1, messages, false);
        assert!(plant.worst_error() < 0.04, "{:?}", plant.shares());
    }
}

#[test]
fn congestion_raises_no_weight_and_winds_nothing_up() {
    for kind in ADAPTIVE {
        let mut plant = Plant::paper(kind);
        plant.poll(10, 400, false);
        let before = plant.weights.clone();
        plant.survival = 0.5;
        plant.poll(20, 400, true);
        assert!(plant.weights.iter().zip(&before).all(|(now, before)| now <= before), "{kind}");
        plant.survival = 1.0;
        plant.poll(15, 400, false);
        assert!(plant.worst_error() < 0.05, "{kind}: {:?}", plant.shares());
    }
}

#[test]
fn each_controller_is_found_by_its_name() {
    assert!(ControllerKind::ALL.into_iter().all(|kind| kind.name().parse() == Ok(kind)));
    assert!("pid".parse::<ControllerKind>().unwrap_err().to_string().contains("newton"));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn no_poll_takes_a_weight_out_of_bounds(
        kind in prop::sample::select(&ControllerKind::ALL[..]),
        push in prop::sample::select(&[Push::Divided, Push::Random][..]),
        repair: bool,
        polls in prop::collection::vec(prop::collection::vec(
            (1..=30u8, 0..40u32, any::<f64>(), 0..4u32, 0..4u32), 0..4), 1..6),
    ) {
        let tuning = Tuning { push, repair, controller: kind, ..Tuning::default() };
        let mut regulator = regulator(&tuning);
        let count = |power: u32| (1 << (16 * power)) - 1;
        for poll in polls {
            let poll: Vec<Observation> = (poll.into_iter())
                .map(|(step, size, weight, settled, pushed)| Observation { is_far: false, was_congested: false,
                    subgroup: SizedSubgroup {
                        key: SubgroupKey { zone: ZoneId(0), step: Step::from_byte(step).unwrap() },
                        size,
                    },
                    weight,
                    feedback: PollCounts { settled: count(settled), pushed: count(pushed), ..PollCounts::default() },
                })
                .collect();
            let subgroups: Vec<_> = poll.iter().map(|seen| seen.subgroup).collect();
            let bounds = Model { push: &*policy(&tuning).model, subgroups: &subgroups }.bounds();
            let weights = regulator.adjust(&poll, false);
            for (weight, Bounds { min, max }) in weights.into_iter().zip(bounds) {
                prop_assert!(min > 0.0 && (min..=max).contains(&weight));
            }
        }
    }
}
