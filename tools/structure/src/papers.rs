//! The rule that the default path of the protocol does not depend on the papers' modes.

use std::collections::BTreeSet;

use crate::finding::{Finding, Rule, Site};
use crate::model::Modules;
use crate::resolve::imports;

pub(crate) fn check(modules: &Modules) -> Option<Finding> {
    let mut seen = BTreeSet::new();
    let sites: Vec<Site> = imports(modules)
        .into_iter()
        .filter(|import| import.to.first().is_some_and(|top| top == "papers"))
        .filter(|import| {
            import.from.first().is_some_and(|top| top != "papers" && top != "assemble")
        })
        .filter(|import| seen.insert((import.from, import.what.clone())))
        .map(|import| Site {
            file: modules[import.from].file.clone(),
            line: import.line,
            note: format!("imports {}", import.what),
        })
        .collect();
    let summary = "only `assemble` and the crate root may import `papers`".to_owned();
    (!sites.is_empty()).then_some(Finding { rule: Rule::PapersApart, summary, sites })
}
