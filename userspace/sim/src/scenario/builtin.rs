//! The scenarios that are compiled in.

use std::borrow::Cow;

use super::faults;
use super::websphere::{NODES, websphere};

macro_rules! files {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "agg-impulse",
    "agg-ramp",
    "agg-oscillation",
    "agg-fanout",
    "agg-fanout-lossy",
    "agg-zones",
    "zones",
    "churn",
    "lpbcast",
    "lab-compare",
    "go-six",
    "overload",
    "shrinking-buffer",
    "busy-links",
    "overloaded-links",
    "far-and-lossy",
    "crashing-relays",
    "wide-fanout",
    "hub-and-spokes",
];

/// The scenarios whose text is generated from the seed.
const FAULTS: &str = "faults";
const WEBSPHERE: &str = "go-websphere";

/// Variants to compare a scenario with. Each has a name, the scenario that it is based on, and the
/// one line that differs.
const VARIANTS: &[(&str, &str, &str)] = &[
    ("go-six-random", "go-six", r#"push = { stacked = "random" }"#),
    ("go-six-one-rumor", "go-six", r#"push = { stacked = "one-rumor" }"#),
    ("go-websphere-independent", WEBSPHERE, r#"push = { stacked = "independent" }"#),
    ("overload-off", "overload", "flow_control = false"),
    ("shrinking-buffer-off", "shrinking-buffer", "flow_control = false"),
];

/// The names of the built-in scenarios.
pub fn builtin_names() -> impl Iterator<Item = &'static str> {
    FILES
        .iter()
        .map(|&(name, _)| name)
        .chain([FAULTS, WEBSPHERE])
        .chain(VARIANTS.iter().map(|variant| variant.0))
}

/// The text of the built-in scenario `name`, for a run with `seed`.
pub fn builtin(name: &str, seed: u64) -> Option<Cow<'static, str>> {
    if name == FAULTS {
        return Some(faults::draw(seed).into());
    }
    if name == WEBSPHERE {
        return Some(websphere(NODES, seed).into());
    }
    if let Some(&(_, base, setting)) = VARIANTS.iter().find(|variant| variant.0 == name) {
        let about = format!("about = 'As {base}, but with {setting}'");
        return Some(replace_line(&replace_line(&builtin(base, seed)?, setting), &about).into());
    }
    FILES.iter().find(|file| file.0 == name).map(|file| file.1.into())
}

/// The text of a built-in scenario, with the first of each pair replaced by the second.
///
/// # Panics
///
/// If there is no such scenario, or the scenario lacks a text to replace. This function is for
/// tests and examples.
pub fn builtin_with(name: &str, edits: &[(&str, &str)]) -> String {
    let text = builtin(name, 1).unwrap_or_else(|| panic!("there is no scenario {name}"));
    edits.iter().fold(text.into_owned(), |text, (old, new)| {
        assert!(text.contains(old), "{name} has no {old}");
        text.replace(old, new)
    })
}

/// `text` with `line` in place of the lines that set the same key.
fn replace_line(text: &str, line: &str) -> String {
    let same_key = |old: &str| old.split(' ').next() == line.split(' ').next();
    text.lines().flat_map(|old| [if same_key(old) { line } else { old }, "\n"]).collect()
}
