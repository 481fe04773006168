//! The default controller: it tracks how well the network carries each subgroup's weight.
//!
//! Inverting the model turns a poll into the weights that would explain it on a perfect network.
//! Their ratio to the weights in force is the *efficiency*, which depends on loss and hardly on the
//! weights. So there is no loop to stabilise and nothing to wind up, only a noisy number to
//! estimate. The estimate is of its logarithm, in two parts:
//!
//! - Loss moves all of a zone's subgroups together, and their pooled polls show that sooner than
//!   any one subgroup's does. A change in the pooled polls that chance does not explain is followed at once, and its trend carried forward.
//! - What is left goes to a Kalman filter for each subgroup, which averages while polls agree.
//!
//! Polls too small to invert are saved up until together they are large enough.

use std::collections::BTreeMap;

use super::model::{Model, Observation, PollCounts, hazard};
use super::regulator::Controller;
use crate::tuning::weights::{
    CLUSTERING, DRIFT_PART, DRIFT_VARIANCE, EVIDENCE_HALF, JUMP_MIN, OUTCOMES_MIN, OVERLAP,
    POLL_VARIANCE_MIN, SCATTER, SURPRISE, TREND_GAIN, TREND_KEPT, UNKNOWN_VARIANCE,
};
use crate::types::ZoneId;
use crate::wire::control::SubgroupKey;

/// The default controller.
#[derive(Default)]
pub(crate) struct Tracker {
    estimates: BTreeMap<SubgroupKey, Estimate>,
    /// The feedback of the polls that were too small to invert.
    saved: BTreeMap<SubgroupKey, PollCounts>,
    /// How far each zone's efficiency is expected to move by the next poll.
    trends: BTreeMap<ZoneId, f64>,
}

/// The logarithm of one subgroup's efficiency, as expected at the next poll.
#[derive(Clone, Copy)]
struct Estimate {
    level: f64,
    variance: f64,
    /// The weight in force before the last poll, and the model's weight then.
    earlier_weight: f64,
    earlier_needed: f64,
}

/// How far a poll is from an estimate, and the variance that chance alone gives that distance.
#[derive(Clone, Copy)]
struct Residual {
    size: f64,
    variance: f64,
}

/// The residuals of a zone's subgroups, each weighted by its precision.
#[derive(Default)]
struct Pool {
    sum: f64,
    precision: f64,
}

/// One subgroup during an adjustment.
struct Row<'a> {
    seen: &'a Observation,
    /// The model's weight.
    needed: f64,
    estimate: Estimate,
    residual: Option<Residual>,
}

impl Controller for Tracker {
    fn adjust(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<f64> {
        let poll = &self.save_up(model, poll);
        let rows: Vec<Row<'_>> = (poll.iter().zip(model.weights()).zip(model.explain(poll)))
            .map(|((seen, needed), explained)| self.row(model, seen, needed, explained))
            .collect();
        let moves = self.follow_zones(&rows);
        self.estimates.clear();
        let mut weights = Vec::new();
        for Row { seen, needed, mut estimate, residual } in rows {
            let mut ahead = 0.0;
            if let Some(residual) = residual {
                let trend = self.trends[&seen.subgroup.key.zone];
                estimate.correct(residual, moves[&seen.subgroup.key.zone]);
                estimate.level += trend;
                ahead = trend * OVERLAP;
            }
            (estimate.earlier_weight, estimate.earlier_needed) = (seen.weight, needed);
            self.estimates.insert(seen.subgroup.key, estimate);
            weights.push(needed / (estimate.level + ahead).exp());
        }
        weights
    }
}

impl Tracker {
    /// `poll` with all the feedback saved so far where that is enough, and with none where not.
    fn save_up(&mut self, model: &Model<'_>, poll: &[Observation]) -> Vec<Observation> {
        let saved = std::mem::take(&mut self.saved);
        let pool = |seen: &Observation| {
            let mut feedback = saved.get(&seen.subgroup.key).copied().unwrap_or_default();
            feedback.settled = feedback.settled.saturating_add(seen.feedback.settled);
            feedback.pushed = feedback.pushed.saturating_add(seen.feedback.pushed);
            let wanted = feedback.settled as f64 * model.push.wanted(&seen.subgroup);
            let (pushed, aimed) = (feedback.pushed as f64, wanted * model.push.aim(&seen.subgroup));
            if pushed.max(aimed).min(wanted - pushed.min(aimed)) < OUTCOMES_MIN {
                self.saved.insert(seen.subgroup.key, std::mem::take(&mut feedback));
            }
            Observation { feedback, ..*seen }
        };
        poll.iter().map(pool).collect()
    }

    fn row<'a>(
        &self,
        model: &Model<'_>,
        seen: &'a Observation,
        needed: f64,
        explained: f64,
    ) -> Row<'a> {
        let estimate = self.estimates.get(&seen.subgroup.key).copied().unwrap_or(Estimate {
            level: (needed / seen.weight).ln(),
            variance: UNKNOWN_VARIANCE,
            earlier_weight: seen.weight,
            earlier_needed: needed,
        });
        let residual = model.reach(seen).map(|reach| {
            let weight = seen.weight.powf(1.0 - OVERLAP) * estimate.earlier_weight.powf(OVERLAP);
            let wanted = seen.feedback.settled as f64 * model.push.wanted(&seen.subgroup);
            // A binomial's variance, carried through the logarithm of the hazard.
            let chance = reach / ((1.0 - reach) * wanted * hazard(reach).powi(2));
            // Members came or went, and the poll covers an unknown part of the time since.
            let churn = (needed / estimate.earlier_needed).ln().powi(2);
            Residual {
                size: (explained / weight).ln() - estimate.level,
                variance: POLL_VARIANCE_MIN + CLUSTERING * chance + churn,
            }
        });
        Row { seen, needed, estimate, residual }
    }

    /// Updates the trend of each zone that answered, and returns how far each is believed to
    /// have moved.
    fn follow_zones(&mut self, rows: &[Row<'_>]) -> BTreeMap<ZoneId, f64> {
        let mut pools: BTreeMap<ZoneId, Pool> = BTreeMap::new();
        for (zone, residual) in
            rows.iter().filter_map(|row| Some((row.seen.subgroup.key.zone, row.residual?)))
        {
            let Pool { sum, precision } = pools.entry(zone).or_default();
            *sum += residual.size / residual.variance;
            *precision += 1.0 / residual.variance;
        }
        let trends = std::mem::take(&mut self.trends);
        let follow = |(zone, Pool { sum, precision })| {
            let residual = sum / precision;
            let evidence = residual * residual * precision;
            let moved = residual * evidence / (evidence + EVIDENCE_HALF);
            let trend = trends.get(&zone).unwrap_or(&0.0) * TREND_KEPT + moved * TREND_GAIN;
            self.trends.insert(zone, if residual.abs() > JUMP_MIN { 0.0 } else { trend });
            (zone, moved)
        };
        pools.into_iter().map(follow).collect()
    }
}

impl Estimate {
    /// Takes in a poll, of whose residual the zone's move explains `moved`.
    fn correct(&mut self, residual: Residual, moved: f64) {
        let own = residual.size - moved;
        self.variance += DRIFT_VARIANCE.max(DRIFT_PART * residual.variance).min(UNKNOWN_VARIANCE);
        self.variance += SCATTER * moved * moved;
        if own * own > SURPRISE * (self.variance + residual.variance) {
            self.variance += own * own;
        }
        let gain = self.variance / (self.variance + residual.variance);
        self.level += moved + gain * own;
        self.variance *= 1.0 - gain;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::control::fixtures::member;
    use crate::control::weights::model::{SizedSubgroup, TreeModel};
    use crate::control::weights::regulator::Regulator;
    use crate::tuning::Tuning;

    #[test]
    fn divided_push_gets_extra_copies_only_below_the_ceiling() {
        let model = Arc::new(TreeModel::new(&Tuning::default()));
        let mut regulator = Regulator::new(model, Box::<Tracker>::default());
        let subgroup = SizedSubgroup { key: member(1, 0.5).subgroup, size: 4 };
        let mut weight = 0.5;
        let mut poll = |pushed| {
            let feedback = PollCounts { settled: 100_000, pushed, ..PollCounts::default() };
            weight = regulator.adjust(
                &[Observation { is_far: false, was_congested: false, subgroup, weight, feedback }],
                false,
            )[0];
            weight
        };
        assert_eq!([poll(50_000), poll(50_000), poll(40_000)], [0.5; 3]);
        assert!(poll(20_000) > 0.7);
        assert_eq!(poll(50_000), 0.5);
    }
}
