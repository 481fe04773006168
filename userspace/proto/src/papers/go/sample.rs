//! Sampling in proportion to utility, into a room that is counted in bytes.
//!
//! This is GO's systematic sampling, on strata of rumors that are alike. Where a chance would
//! exceed one, the stratum is taken for certain and the rest of the room is shared again.

use rand::Rng as _;

use crate::types::Rng;

/// Rumors of one utility, and where the caller keeps them.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stratum<T> {
    pub(super) utility: f32,
    pub(super) count: usize,
    pub(super) mean_bytes: f32,
    /// How many of them [`draw`] has chosen.
    pub(super) drawn: usize,
    pub(super) place: T,
}

/// Chooses how many of each stratum go into `room_bytes`, and sorts the strata by falling utility.
pub(super) fn draw<T>(strata: &mut [Stratum<T>], room_bytes: usize, rng: &mut Rng) {
    strata.sort_by(|a, b| b.utility.total_cmp(&a.utility));
    let bytes = |stratum: &Stratum<T>| f64::from(stratum.mean_bytes) * stratum.count as f64;
    let mut weight: f64 =
        strata.iter().map(|stratum| f64::from(stratum.utility) * bytes(stratum)).sum();
    let (mut room, mut carry) = (room_bytes as f64, rng.random::<f64>());
    for stratum in strata {
        let utility = f64::from(stratum.utility);
        let chance = (utility * room / weight.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
        (room, weight) = (room - chance * bytes(stratum), weight - utility * bytes(stratum));
        carry += chance * stratum.count as f64;
        stratum.drawn = (carry as usize).min(stratum.count);
        carry = carry.fract();
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// How often a rumor of each stratum is chosen; the strata are given as utility, count and
    /// bytes.
    fn chances<const N: usize>(strata: [(f32, usize, f32); N], room_bytes: usize) -> [f64; N] {
        const DRAWS: usize = 20_000;
        let mut strata: [_; N] = std::array::from_fn(|place| {
            let (utility, count, mean_bytes) = strata[place];
            Stratum { utility, count, mean_bytes, drawn: 0, place }
        });
        let (mut rng, mut chances) = (Rng::seed_from_u64(1), [0.0; N]);
        for _ in 0..DRAWS {
            draw(&mut strata, room_bytes, &mut rng);
            for stratum in &strata {
                chances[stratum.place] += stratum.drawn as f64 / (stratum.count * DRAWS) as f64;
            }
        }
        chances
    }

    fn assert_near<const N: usize>(got: [f64; N], expected: [f64; N]) {
        assert!(got.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.01), "{got:?}");
    }

    #[test]
    fn chances_follow_utility_and_not_size() {
        let strata = [(0.1, 10, 100.0), (0.4, 3, 100.0), (0.2, 2, 700.0)];
        assert_near(chances(strata, 1_000), [0.2, 0.8, 0.4]);
    }

    #[test]
    fn room_that_a_certain_rumor_cannot_use_goes_to_the_rest() {
        let strata = [(1.0, 2, 100.0), (0.02, 10, 100.0), (0.01, 20, 100.0)];
        assert_near(chances(strata, 1_200), [1.0, 0.5, 0.25]);
    }

    #[test]
    fn all_are_taken_when_all_fit() {
        assert_near(chances([(0.9, 4, 100.0), (0.001, 5, 100.0)], 1_000), [1.0, 1.0]);
    }
}
