//! The default controller: it tracks how well the network carries each subgroup's weight.
//!
//! Inverting the model turns a poll into the weights that would explain it on a perfect network.
//! Their ratio to the weights in force is the *efficiency*, which depends on loss and hardly on the
//! weights. So there is no loop to stabilise and nothing to wind up, only a noisy number to
//! estimate. The estimate is of its logarithm, in two parts:
//!
//! - Loss moves all of a zone's subgroups together, and their pooled polls show that sooner than
//!   any one does. What is beyond chance there is followed at once, and its trend carried forward.
//! - What is left goes to a Kalman filter for each subgroup, which averages while polls agree.
//!
//! Polls too small to invert are saved up until they are not.
//!
//! The constants did best on the paper's three experiments; none of them is delicate.

use std::collections::BTreeMap;

use super::model::{Model, hazard};
use super::{Controller, Feedback, GroupKey, Observation};
use crate::types::ZoneId;

/// The variance of an efficiency that nothing is known of: within a factor of 1.4 or so.
const UNKNOWN_VARIANCE: f64 = 0.1;
/// The variance that an efficiency gains between two polls on a steady network.
const DRIFT_VARIANCE: f64 = 1e-5;
/// And that as a part of a poll's own, so that some twenty small polls outweigh all before them.
const DRIFT_PART: f64 = 0.002;
/// The part of a zone's move, squared, by which its subgroups may have moved apart.
const SCATTER: f64 = 0.1;

/// Polls are saved up until they hold, or should hold, this many messages pushed and as many not.
const OUTCOMES_MIN: f64 = 10.0;
/// The least variance of a poll, however many messages it counts.
const POLL_VARIANCE_MIN: f64 = 2e-4;
/// Messages share rumors and packets, so about this many tell as much as one would alone.
const CLUSTERING: f64 = 6.0;
/// The part of a poll's messages that spread under the weights before those in force.
const OVERLAP: f64 = 0.25;

/// A zone's gap of this many variances is as likely to be chance as change.
const DOUBT: f64 = 5.0;
/// A subgroup's gap of this many variances is a change of its own.
const SURPRISE: f64 = 9.0;

/// The part of a trend that lasts to the next poll, and the part of a move that joins it.
const TREND_KEPT: f64 = 0.6;
const TREND_GAIN: f64 = 0.7;
/// A zone's gap above this is a step, which will not go on.
const STEP_MIN: f64 = 0.15;

#[derive(Default)]
pub(super) struct Tracker {
    estimates: BTreeMap<GroupKey, Estimate>,
    saved: BTreeMap<GroupKey, Feedback>,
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

/// How far a poll is from an estimate, and the variance that chance alone gives that.
#[derive(Clone, Copy)]
struct Gap {
    size: f64,
    variance: f64,
}

/// One subgroup during an adjustment.
struct Row<'a> {
    seen: &'a Observation,
    /// The model's weight.
    needed: f64,
    estimate: Estimate,
    gap: Option<Gap>,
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
        for Row { seen, needed, mut estimate, gap } in rows {
            let mut ahead = 0.0;
            if let Some(gap) = gap {
                let trend = self.trends[&seen.group.zone];
                estimate.correct(gap, moves[&seen.group.zone]);
                estimate.level += trend;
                ahead = trend * OVERLAP;
            }
            (estimate.earlier_weight, estimate.earlier_needed) = (seen.weight, needed);
            self.estimates.insert(seen.group.key(), estimate);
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
            let mut feedback = saved.get(&seen.group.key()).copied().unwrap_or_default();
            feedback.settled = feedback.settled.saturating_add(seen.feedback.settled);
            feedback.pushed = feedback.pushed.saturating_add(seen.feedback.pushed);
            let wanted = feedback.settled as f64 * model.wanted(&seen.group);
            let (pushed, aimed) = (feedback.pushed as f64, wanted * model.aim(&seen.group));
            if pushed.max(aimed).min(wanted - pushed.min(aimed)) < OUTCOMES_MIN {
                self.saved.insert(seen.group.key(), std::mem::take(&mut feedback));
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
        let estimate = self.estimates.get(&seen.group.key()).copied().unwrap_or(Estimate {
            level: (needed / seen.weight).ln(),
            variance: UNKNOWN_VARIANCE,
            earlier_weight: seen.weight,
            earlier_needed: needed,
        });
        let gap = model.reach(seen).map(|reach| {
            let weight = seen.weight.powf(1.0 - OVERLAP) * estimate.earlier_weight.powf(OVERLAP);
            let wanted = seen.feedback.settled as f64 * model.wanted(&seen.group);
            // A binomial's variance, carried through the logarithm of the hazard.
            let chance = reach / ((1.0 - reach) * wanted * hazard(reach).powi(2));
            // Members came or went, and the poll covers an unknown part of the time since.
            let churn = (needed / estimate.earlier_needed).ln().powi(2);
            Gap {
                size: (explained / weight).ln() - estimate.level,
                variance: POLL_VARIANCE_MIN + CLUSTERING * chance + churn,
            }
        });
        Row { seen, needed, estimate, gap }
    }

    /// Updates the trend of each zone that answered, and returns how far it is believed to have moved.
    fn follow_zones(&mut self, rows: &[Row<'_>]) -> BTreeMap<ZoneId, f64> {
        let mut pools: BTreeMap<ZoneId, (f64, f64)> = BTreeMap::new();
        for (zone, gap) in rows.iter().filter_map(|row| Some((row.seen.group.zone, row.gap?))) {
            let (sum, precision) = pools.entry(zone).or_default();
            *sum += gap.size / gap.variance;
            *precision += 1.0 / gap.variance;
        }
        let trends = std::mem::take(&mut self.trends);
        let follow = |(zone, (sum, precision)): (ZoneId, (f64, f64))| {
            let gap = sum / precision;
            let evidence = gap * gap * precision;
            let moved = gap * evidence / (evidence + DOUBT);
            let trend = trends.get(&zone).unwrap_or(&0.0) * TREND_KEPT + moved * TREND_GAIN;
            self.trends.insert(zone, if gap.abs() > STEP_MIN { 0.0 } else { trend });
            (zone, moved)
        };
        pools.into_iter().map(follow).collect()
    }
}

impl Estimate {
    /// Takes in a poll, of whose gap the zone's move explains `moved`.
    fn correct(&mut self, gap: Gap, moved: f64) {
        let own = gap.size - moved;
        self.variance += DRIFT_VARIANCE.max(DRIFT_PART * gap.variance).min(UNKNOWN_VARIANCE);
        self.variance += SCATTER * moved * moved;
        if own * own > SURPRISE * (self.variance + gap.variance) {
            self.variance += own * own;
        }
        let gain = self.variance / (self.variance + gap.variance);
        self.level += moved + gain * own;
        self.variance *= 1.0 - gain;
    }
}
