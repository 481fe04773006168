//! Runs each scenario once, however many of its figures are asked for.

use std::collections::HashMap;

use gravicast_sim::{Report, World};

#[derive(Default)]
pub(crate) struct Runs {
    /// By the scenario's text and the seed.
    reports: HashMap<(String, u64), Report>,
}

impl Runs {
    /// A figure of a run's summary. A run that breaks a promise goes to standard error with its
    /// text, so that `gravicast sim` can replay it.
    pub(crate) fn figure(&mut self, text: &str, seed: u64, key: &str) -> Option<f64> {
        let report = self.reports.entry((text.into(), seed)).or_insert_with(|| {
            let scenario = text.parse().unwrap_or_else(|error| panic!("{error}, in:\n{text}"));
            let report = World::new(&scenario, seed).finish();
            if let Some(violation) = report.violations.first() {
                eprintln!("With seed {seed}, {violation}, in:\n{text}");
            }
            report
        });
        report.summary.get(key).copied()
    }

    /// The number of runs that broke a promise.
    pub(crate) fn failures(&self) -> usize {
        self.reports.values().filter(|report| !report.violations.is_empty()).count()
    }
}
