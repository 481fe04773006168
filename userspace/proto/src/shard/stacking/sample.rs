//! Sampling in proportion to utility, into a room that is counted in bytes.
//!
//! This is GO's systematic sampling, on lots of rumors that are alike. Where a chance would exceed
//! one, the lot is taken for certain and the rest of the room is shared again.

use rand::Rng as _;

use crate::types::Rng;

/// Rumors of one utility.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lot<T> {
    pub(super) utility: f32,
    pub(super) count: usize,
    pub(super) mean_bytes: f32,
    /// How many of them [`draw`] has chosen.
    pub(super) drawn: usize,
    pub(super) place: T,
}

/// Chooses how many of each lot go into `room_bytes`, and sorts the lots by falling utility.
pub(super) fn draw<T>(lots: &mut [Lot<T>], room_bytes: usize, rng: &mut Rng) {
    lots.sort_by(|a, b| b.utility.total_cmp(&a.utility));
    let bytes = |lot: &Lot<T>| f64::from(lot.mean_bytes) * lot.count as f64;
    let mut weight: f64 = lots.iter().map(|lot| f64::from(lot.utility) * bytes(lot)).sum();
    let (mut room, mut carry) = (room_bytes as f64, rng.random::<f64>());
    for lot in lots {
        let utility = f64::from(lot.utility);
        let chance = (utility * room / weight.max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
        (room, weight) = (room - chance * bytes(lot), weight - utility * bytes(lot));
        carry += chance * lot.count as f64;
        lot.drawn = (carry as usize).min(lot.count);
        carry = carry.fract();
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// How often a rumor of each lot is chosen; the lots are given as utility, count and bytes.
    fn chances<const N: usize>(lots: [(f32, usize, f32); N], room_bytes: usize) -> [f64; N] {
        const DRAWS: usize = 20_000;
        let mut lots: [_; N] = std::array::from_fn(|place| {
            let (utility, count, mean_bytes) = lots[place];
            Lot { utility, count, mean_bytes, drawn: 0, place }
        });
        let (mut rng, mut chances) = (Rng::seed_from_u64(1), [0.0; N]);
        for _ in 0..DRAWS {
            draw(&mut lots, room_bytes, &mut rng);
            for lot in &lots {
                chances[lot.place] += lot.drawn as f64 / (lot.count * DRAWS) as f64;
            }
        }
        chances
    }

    fn assert_near<const N: usize>(got: [f64; N], expected: [f64; N]) {
        assert!(got.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.01), "{got:?}");
    }

    #[test]
    fn chances_follow_utility_and_not_size() {
        let lots = [(0.1, 10, 100.0), (0.4, 3, 100.0), (0.2, 2, 700.0)];
        assert_near(chances(lots, 1_000), [0.2, 0.8, 0.4]);
    }

    #[test]
    fn room_that_a_certain_rumor_cannot_use_goes_to_the_rest() {
        let lots = [(1.0, 2, 100.0), (0.02, 10, 100.0), (0.01, 20, 100.0)];
        assert_near(chances(lots, 1_200), [1.0, 0.5, 0.25]);
    }

    #[test]
    fn all_are_taken_when_all_fit() {
        assert_near(chances([(0.9, 4, 100.0), (0.001, 5, 100.0)], 1_000), [1.0, 1.0]);
    }
}
