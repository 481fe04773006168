//! The rules that hold for every controller: bounds on a weight, and no rise under congestion.

use std::sync::Arc;

use super::model::{Model, Observation, PushModel};

/// A way to correct weights from polls.
pub(crate) trait Controller: Send {
    /// The next weight of each subgroup. `model` has the same subgroups, in the same order.
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64>;
}

/// One stream's controller, as its leader runs it. It takes over from whatever weights are in
/// force, so a new leader needs nothing from the old leader.
pub(crate) struct Regulator {
    push: Arc<dyn PushModel>,
    controller: Box<dyn Controller>,
}

impl Regulator {
    pub(crate) fn new(push: Arc<dyn PushModel>, controller: Box<dyn Controller>) -> Self {
        Self { push, controller }
    }

    /// The next weight of each subgroup, in the order of `poll`, which lists all that there are
    /// now. No weight rises if the `publisher_waited` for its send window. That is a sign of
    /// congestion, which more copies would make worse.
    pub(crate) fn adjust(&mut self, poll: &[Observation], publisher_waited: bool) -> Vec<f64> {
        let subgroups: Vec<_> = poll.iter().map(|seen| seen.subgroup).collect();
        let model = Model { push: &*self.push, subgroups: &subgroups };
        let bounds = model.bounds();
        // A weight in force may have come from the network, so it is bounded like a new weight.
        let poll: Vec<Observation> = (poll.iter().zip(&bounds))
            .map(|(seen, bounds)| Observation {
                weight: seen.weight.max(bounds.min).min(bounds.max),
                ..*seen
            })
            .collect();
        let mut weights = self.controller.adjust(&model, &poll);
        for ((weight, seen), bounds) in weights.iter_mut().zip(&poll).zip(bounds) {
            *weight =
                weight.max(bounds.min).min(if publisher_waited { seen.weight } else { bounds.max });
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::member;
    use crate::control::weights::model::{PollCounts, SizedSubgroup, TreeModel};
    use crate::tuning::Tuning;

    struct Greedy;

    impl Controller for Greedy {
        fn adjust(&mut self, _: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
            vec![f64::MAX; poll.len()]
        }
    }

    #[test]
    fn a_weight_rises_only_to_its_bound_and_not_at_all_under_congestion() {
        let mut regulator =
            Regulator::new(Arc::new(TreeModel::new(&Tuning::default())), Box::new(Greedy));
        let subgroup = SizedSubgroup { key: member(1, 0.5).subgroup, size: 4 };
        let poll = [Observation {
            is_far: false,
            was_congested: false,
            subgroup,
            weight: 0.75,
            feedback: PollCounts::default(),
        }];
        assert_eq!(
            [false, true].map(|publisher_waited| regulator.adjust(&poll, publisher_waited)[0]),
            [1.5, 0.75]
        );
    }
}
