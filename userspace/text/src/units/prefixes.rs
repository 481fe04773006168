//! The prefixes of units, such as the `M` of `100Mbit`.

/// The decimal prefixes, by their power of 1,000.
pub(super) const PREFIXES: [&str; 5] = ["", "k", "M", "G", "T"];

/// Splits a unit into its prefix's power, whether the prefix is binary, and the rest.
pub(super) fn split_prefix(unit: &str) -> (usize, bool, &str) {
    let first = unit.chars().next().map(|c| c.to_ascii_lowercase());
    match first.and_then(|c| "kmgt".find(c)) {
        Some(index) => match unit[1..].strip_prefix(['i', 'I']) {
            Some(rest) => (index + 1, true, rest),
            None => (index + 1, false, &unit[1..]),
        },
        None => (0, false, unit),
    }
}
