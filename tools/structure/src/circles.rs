//! The rule that imports between sibling modules form no circle.

use std::collections::{BTreeMap, BTreeSet};

use crate::finding::{Finding, Rule, Site};
use crate::model::{Modules, spell};
use crate::resolve::{Import, imports};

/// Stands for the items that a parent module defines itself, among the names of its children.
const OWN_ITEMS: &str = "(own items)";

/// How many imported names are listed for a pair of siblings. A few show what ties the two.
const NAMES_SHOWN: usize = 3;

/// The imports among the children of one module, by importing and imported sibling.
type Graph<'a> = BTreeMap<(&'a str, &'a str), Vec<&'a Import<'a>>>;

pub(crate) fn check(modules: &Modules) -> Vec<Finding> {
    let imports = imports(modules);
    // An import joins two siblings at one level only: under the last module that both ends share.
    let mut graphs: BTreeMap<&[String], Graph> = BTreeMap::new();
    for import in &imports {
        let depth = import.from.iter().zip(&import.to).take_while(|(a, b)| a == b).count();
        let [from, to] =
            [import.from, &import.to].map(|end| end.get(depth).map_or(OWN_ITEMS, String::as_str));
        graphs
            .entry(&import.from[..depth])
            .or_default()
            .entry((from, to))
            .or_default()
            .push(import);
    }

    let mut findings = Vec::new();
    for (parent, graph) in &graphs {
        for circle in circles(graph) {
            let pairs = graph.iter();
            let sites = pairs
                .filter(|((from, to), _)| circle.contains(from) && circle.contains(to))
                .map(|(&pair, imports)| site(modules, pair, imports))
                .collect();
            let members = Vec::from_iter(circle).join(", ");
            let summary = format!("a circle of imports in `{}`: {members}", spell(parent));
            findings.push(Finding { rule: Rule::NoCircle, summary, sites });
        }
    }
    findings
}

/// The graph's strongly connected components: the sets of siblings that all lead to one another.
fn circles<'a>(graph: &Graph<'a>) -> BTreeSet<BTreeSet<&'a str>> {
    let reach: BTreeMap<_, _> =
        graph.keys().map(|&(from, _)| (from, reachable(graph, from))).collect();
    let leads_to =
        |from: &str, to: &str| reach.get(from).is_some_and(|reached| reached.contains(to));
    reach
        .iter()
        .map(|(start, reached)| reached.iter().copied().filter(|to| leads_to(to, start)).collect())
        .filter(|circle: &BTreeSet<_>| !circle.is_empty())
        .collect()
}

/// The siblings that `start` imports, directly or through other siblings.
fn reachable<'a>(graph: &Graph<'a>, start: &'a str) -> BTreeSet<&'a str> {
    let mut reached = BTreeSet::new();
    let mut pending = vec![start];
    while let Some(sibling) = pending.pop() {
        let imported = graph.keys().filter(|(from, _)| *from == sibling).map(|&(_, to)| to);
        pending.extend(imported.filter(|&to| reached.insert(to)));
    }
    reached
}

/// The first of the `imports` from one sibling to another, with the names that they import.
fn site(modules: &Modules, (from, to): (&str, &str), imports: &[&Import]) -> Site {
    let mut seen = BTreeSet::new();
    let names = imports.iter().map(|import| import.what.as_str());
    let names: Vec<_> = names.filter(|name| seen.insert(*name)).collect();
    let mut note = format!("{from} -> {to}: {}", names[..names.len().min(NAMES_SHOWN)].join(", "));
    if names.len() > NAMES_SHOWN {
        note += &format!(" and {} more", names.len() - NAMES_SHOWN);
    }
    Site { file: modules[imports[0].from].file.clone(), line: imports[0].line, note }
}
