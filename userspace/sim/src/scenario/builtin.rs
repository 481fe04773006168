//! The scenarios that are compiled in.

use std::borrow::Cow;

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
];

/// The scenario that is drawn from the seed.
const FAULTS: &str = "faults";

/// The names of the built-in scenarios.
pub fn builtin_names() -> impl Iterator<Item = &'static str> {
    FILES.iter().map(|&(name, _)| name).chain([FAULTS])
}

/// The text of the built-in scenario `name`, for a run with `seed`.
pub fn builtin(name: &str, seed: u64) -> Option<Cow<'static, str>> {
    if name == FAULTS {
        return Some(super::faults::draw(seed).into());
    }
    FILES.iter().find(|file| file.0 == name).map(|file| file.1.into())
}
