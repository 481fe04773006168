//! The named figures of a report, and how every number in a report is rounded.

use std::collections::BTreeMap;

#[derive(Default)]
pub(super) struct Figures(BTreeMap<String, f64>);

impl Figures {
    /// Adds a figure, unless its value is not finite. A mean over nothing is thus left out, and its
    /// caller needs no test for that case.
    pub(super) fn add(&mut self, name: &str, value: f64) {
        if value.is_finite() {
            self.0.insert(name.into(), rounded(value));
        }
    }

    pub(super) fn into_map(self) -> BTreeMap<String, f64> {
        self.0
    }
}

/// Rounds to six decimals. Adding zero turns a negative zero, which would print as `-0`, positive.
pub(super) fn rounded(value: f64) -> f64 {
    (value * 1e6).round() / 1e6 + 0.0
}
