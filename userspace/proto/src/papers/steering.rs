//! The control plane's half of the papers' modes. Any controller can be combined with any push.

use std::sync::Arc;

use super::agg::heuristics;
use super::agg::model::RandomModel;
use super::go::survey::OverlapSurvey;
use crate::control::cluster::view::View;
use crate::control::peers::table::PeerTable;
use crate::control::ring::Member;
use crate::control::steering::Steering;
use crate::control::streams::gossip::ViewPolicy;
use crate::control::weights::PollSchedule;
use crate::control::weights::tracker::Tracker;
use crate::tuning::paper_control::{POLL_LIFETIMES, UNROUTED_SWAP_TICKS};
use crate::tuning::weights::POLL_RETRY;
use crate::tuning::{Push, Tuning};
use crate::types::Rng;

/// The views of every paper's push, which draws its recipients at random from the view.
const RANDOM_VIEWS: ViewPolicy =
    ViewPolicy { routed: false, swap_ticks: UNROUTED_SWAP_TICKS, welcome: Some(welcome) };

/// Changes the default `steering` as far as `tuning` asks for a paper's push or controller.
pub(crate) fn apply(tuning: &Tuning, mut steering: Steering) -> Steering {
    match tuning.push {
        Push::Divided => {}
        Push::Random => {
            let period = (tuning.round * POLL_LIFETIMES * tuning.rounds).max(POLL_RETRY);
            steering.views = RANDOM_VIEWS;
            steering.weights.model = Arc::new(RandomModel::new(tuning));
            steering.weights.schedule =
                Some(PollSchedule { period, first_period: period, messages_a_second_min: 0 });
        }
        Push::Once { .. } => (steering.views, steering.weights.schedule) = (RANDOM_VIEWS, None),
        Push::Stacked(_) => {
            (steering.views, steering.weights.schedule) = (RANDOM_VIEWS, None);
            steering.survey = Some(Box::<OverlapSurvey>::default());
        }
    }
    if tuning.push != Push::Divided || !tuning.repair {
        steering.weights.controller = Box::new(|| Box::<Tracker>::default());
    }
    if let Some(build) = heuristics::builder(tuning.controller) {
        // Mini-trials play random push, so they say nothing of any other push.
        let trial_rounds = (tuning.push == Push::Random).then_some(tuning.rounds);
        steering.weights.controller = Box::new(move || build(trial_rounds));
    }
    steering
}

/// With random push, a member gets copies in proportion to the views that hold it. So whoever
/// gossips enters the recipient's view, and all are held about equally, as in lpbcast.
fn welcome(view: &mut View, sender: Member, table: &mut PeerTable, rng: &mut Rng) -> bool {
    if view.holds(sender.id) {
        return false;
    }
    view.shed(table, rng);
    view.insert(sender, table)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::cluster::view::ViewSpec;
    use crate::control::fixtures::{member, rng};

    #[test]
    fn a_member_that_gossips_takes_a_place_in_a_full_view() {
        let mut view = View::new(ViewSpec { routed: false, ..ViewSpec::with_limit(4) });
        let mut table = PeerTable::of_hosts(4, 1..=9);
        for sender in (1..=9).map(|host| member(host, 1.0)) {
            assert!(welcome(&mut view, sender, &mut table, &mut rng()) && view.holds(sender.id));
            assert!(!welcome(&mut view, sender, &mut table, &mut rng()) && view.held().len() <= 4);
        }
    }
}
