//! Choosing the way of spreading that the settings name.

use rand::Rng as _;

use super::agg::push::PushByWeight;
use super::go::gossip::Gossip;
use super::lpbcast::PushOnce;
use super::rounds::Rounds;
use crate::shard::env::Env;
use crate::shard::spread::Spread;
use crate::tuning::Push;

/// The paper's way of spreading that the settings of `env` name; `None` if they name the default.
pub(crate) fn spread(env: &mut Env) -> Option<Box<dyn Spread>> {
    let tuning = env.settings.tuning;
    // Nodes' rounds are not aligned, so each node starts its own at a random phase. The count of
    // draws is what it is in the first release, with the default too, so that a seed gives the same
    // run there.
    let mut phase = || tuning.round.mul_f64(env.rng.random());
    let first_phase = phase();
    Some(match tuning.push {
        Push::Divided => return None,
        Push::Random => Box::new(Rounds::new(PushByWeight, &tuning, first_phase)),
        Push::Once { fanout } => Box::new(Rounds::new(PushOnce { fanout }, &tuning, first_phase)),
        Push::Stacked(stacking) => {
            Box::new(Gossip::new(env.settings.id, stacking, &tuning, phase()))
        }
    })
}
