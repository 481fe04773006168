//! How fast a rumor spreads when each holder tells one random member a round.
//!
//! These are the estimates of Vigfusson et al., GO: Platform Support for Gossip Applications. The
//! paper's closed form for the unreached is far too slow, so a recurrence takes its place.

use crate::tuning::paper_control::{
    EPIDEMIC_ROUNDS_MAX, UNHIT_CHANCE_MIN, UTILITY_TAIL, UTILITY_TAIL_DECAY,
};

/// The members of a stream of `size` that still lack a rumor, round by round from its birth.
fn unreached(size: u32) -> impl Iterator<Item = f64> {
    let size = f64::from(size.max(2));
    let spared = 1.0 - 1.0 / (size - 1.0);
    std::iter::successors(Some(size - 1.0), move |left| Some(left * spared.powf(size - left)))
}

/// The mean rounds until a rumor in a stream of `size` reaches one of `targets` given members.
pub(crate) fn hitting_rounds(size: u32, targets: u32) -> f64 {
    let missed = (1.0 - f64::from(targets) / f64::from(size.max(2) - 1)).max(0.0);
    let (mut rounds, mut not_yet) = (0.0, 1.0);
    for left in unreached(size).take(EPIDEMIC_ROUNDS_MAX) {
        rounds += not_yet;
        not_yet *= missed.powf(f64::from(size.max(2)) - left);
        if not_yet < UNHIT_CHANCE_MIN {
            break;
        }
    }
    rounds
}

/// What a copy of a rumor is worth at each age: the fraction of its stream that still lacks it.
#[derive(Debug, Clone)]
pub(crate) struct Utility([f32; EPIDEMIC_ROUNDS_MAX]);

impl Utility {
    pub(crate) fn of_stream(size: u32) -> Self {
        let mut by_age = [0.0; EPIDEMIC_ROUNDS_MAX];
        for (age, (utility, left)) in by_age.iter_mut().zip(unreached(size)).enumerate() {
            let tail = UTILITY_TAIL * UTILITY_TAIL_DECAY.powi(age as i32);
            *utility = (left / f64::from(size.max(2))).max(tail) as f32;
        }
        Self(by_age)
    }

    /// The utility at an age in rounds, which need not be whole.
    pub(crate) fn at(&self, age: f32) -> f32 {
        match self.0.get(age as usize..) {
            Some([before, after, ..]) => before + (after - before) * age.fract(),
            _ => 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unreached_are_those_of_a_simulated_epidemic() {
        for (size, simulated) in [(125, [0.881, 0.241, 0.007]), (1_000, [0.984, 0.785, 0.118])] {
            for (round, simulated) in [4, 8, 12].into_iter().zip(simulated) {
                let fraction = unreached(size).nth(round).unwrap() / f64::from(size);
                assert!((fraction - simulated).abs() < 0.0035, "{fraction} of {size} at {round}");
            }
        }
    }

    #[test]
    fn hitting_times_are_those_of_a_simulated_epidemic() {
        let simulated = [(2, 1, 1.0), (10, 1, 3.4), (100, 1, 6.8), (100, 10, 3.4), (127, 5, 4.6)];
        for (size, targets, simulated) in simulated {
            let rounds = hitting_rounds(size, targets);
            assert!((rounds - simulated).abs() < 0.2, "{rounds} for {targets} of {size}");
        }
    }

    #[test]
    fn utility_falls_with_age_and_lasts_longer_in_a_larger_stream() {
        let [pair, rack] = [2, 125].map(Utility::of_stream);
        for age in (0..70).map(|half| half as f32 / 2.0) {
            assert!(pair.at(age) > pair.at(age + 0.5) && rack.at(age) > rack.at(age + 0.5));
            assert!(rack.at(age) >= pair.at(age));
        }
        assert_eq!(rack.at(f32::INFINITY), 0.0);
    }
}
