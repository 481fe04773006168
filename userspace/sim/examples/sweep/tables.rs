//! The tables that have no plot: the fan-out scenarios as they are, and the default against variants.

use std::ops::RangeInclusive;

use gravicast_sim::scenario::builtin_with;

use crate::cases::{far_in_runs, short};
use crate::figures::{
    ADMITTED, COST, FILL, Figure, OVERFLOW, P50, P99, PAUSE, SHARE_ERROR, cell, print_head,
    print_row,
};
use crate::runs::Runs;

/// A table's name, and the function that prints it.
type Table = (&'static str, fn(&mut Runs));

pub(crate) const TABLES: &[Table] = &[("targets", targets), ("variants", variants)];

/// Each column of the table `variants`, with its `tuning`.
const VARIANTS: &[(&str, &str)] = &[
    ("Default", ""),
    ("Fixed weights", "controller = \"static\""),
    ("First in, first out", "utility = false"),
];

/// The seeds that a cell of the table `variants` is the mean of.
const VARIANT_SEEDS: RangeInclusive<u64> = 1..=3;

const TARGET_SEEDS: RangeInclusive<u64> = 1..=5;

/// The figures that `tests/fanout.rs` holds to a target, at full length.
fn targets(runs: &mut Runs) {
    let cases: [(&str, &[Figure]); 5] = [
        ("busy-links", &[P99]),
        ("overloaded-links", &[FILL, OVERFLOW]),
        ("far-and-lossy", &[P50, P99, COST]),
        ("crashing-relays", &[P99, ADMITTED, PAUSE]),
        ("wide-fanout", &[FILL]),
    ];
    let mut head = vec!["Scenario".into(), "Figure".into()];
    head.extend(TARGET_SEEDS.map(|seed| format!("Seed {seed}")));
    print_head(&head);
    for (name, figures) in cases {
        let text = builtin_with(name, &[]);
        for figure in figures {
            let mut row = vec![format!("`{name}`"), figure.label.into()];
            let values = TARGET_SEEDS.map(|seed| runs.figure(&text, seed, figure.key));
            row.extend(values.map(|value| cell(value.map(|value| value * figure.scale))));
            print_row(&row);
        }
    }
}

fn variants(runs: &mut Runs) {
    let lossy = "network = { delay = \"20ms\", loss = \"2%\" }\n";
    let cases: [(&str, String, &[Figure]); 5] = [
        ("`far-and-lossy`", short("far-and-lossy", &[]), &[P99, COST]),
        ("`far-and-lossy` at 10% loss", far_in_runs(10, 1), &[P99, COST]),
        ("`busy-links`", short("busy-links", &[]), &[P99, COST]),
        ("`overloaded-links`", short("overloaded-links", &[]), &[FILL, P50, P99]),
        (
            "`overloaded-links`, 20 ms away at 2% loss",
            lossy.to_owned() + &short("overloaded-links", &[]),
            &[FILL, P50, P99, SHARE_ERROR],
        ),
    ];
    let mut head = vec!["Case".into(), "Figure".into()];
    head.extend(VARIANTS.iter().map(|variant| variant.0.into()));
    print_head(&head);
    for (name, text, figures) in cases {
        for figure in figures {
            let mut row = vec![name.into(), figure.label.into()];
            for (_, tuning) in VARIANTS {
                let text = format!("tuning = {{ {tuning} }}\n{text}");
                let values = VARIANT_SEEDS.map(|seed| runs.figure(&text, seed, figure.key));
                let sum: Option<f64> = values.sum();
                row.push(cell(sum.map(|sum| sum * figure.scale / VARIANT_SEEDS.count() as f64)));
            }
            print_row(&row);
        }
    }
}
