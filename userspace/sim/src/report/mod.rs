//! The outcome of a run. `docs/development/simulator.md` defines each figure.

mod backlog;
mod baselines;
mod figures;
mod run;
mod series;
mod shares;
mod subgroup;
mod summary;
mod throughput;

use std::collections::BTreeMap;

use gravicast_proto::Push;
use serde::Serialize;

use crate::ledger::Violation;
use figures::Figures;
pub(crate) use run::{Run, Sample, StepCounts, series_step};
pub use series::Series;
pub use subgroup::SubgroupReport;

/// The figures of one run.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Report {
    /// Figures for the whole run, by name. A figure is absent if the run gave no data for it.
    pub summary: BTreeMap<String, f64>,
    /// A row for each set of subscriptions that are alike, in the scenario's order.
    pub subgroups: Vec<SubgroupReport>,
    /// The first promises that were broken, and expectations that were not met.
    pub violations: Vec<Violation>,
    /// The publishers and subscriptions that a node refused.
    pub refusals: Vec<String>,
    /// Figures over time.
    pub series: Series,
}

impl Report {
    pub(crate) fn new(mut run: Run<'_>) -> Self {
        if let Some(whole_from) = run.scenario.expect.whole_since() {
            run.ledger.check_full(run.end, whole_from);
        }
        let subgroups = subgroup::subgroups(&mut run);
        let series = Series::new(&run, &subgroups);

        let mut figures = Figures::default();
        summary::add_shares(&mut figures, &run, &subgroups, &series);
        if let Push::Stacked(_) = run.scenario.tuning.resolve().push {
            figures.add("messages_behind", backlog::messages_behind(&run));
        }
        summary::add_costs(&mut figures, &run);
        throughput::add(&mut figures, &run);
        summary::add_losses(&mut figures, &run);
        if run.scenario.baselines {
            baselines::add(&mut figures, &run);
        }
        Self {
            summary: figures.into_map(),
            subgroups: subgroups.iter().map(|subgroup| subgroup.report(&run)).collect(),
            violations: run.ledger.violations.clone(),
            refusals: run.ledger.refusals.clone(),
            series,
        }
    }

    /// The figure `name` of the summary.
    ///
    /// # Panics
    ///
    /// If the run has no such figure.
    pub fn figure(&self, name: &str) -> f64 {
        *self.summary.get(name).unwrap_or_else(|| panic!("no {name} in {:?}", self.summary))
    }
}
