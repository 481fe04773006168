//! The figures that are shown, and how a table prints them.

#[derive(Clone, Copy)]
pub(crate) struct Figure {
    /// The key in a report's summary.
    pub(crate) key: &'static str,
    pub(crate) label: &'static str,
    /// What the report's value is multiplied by, to be in the label's unit.
    pub(crate) scale: f64,
}

const fn figure(key: &'static str, label: &'static str, scale: f64) -> Figure {
    Figure { key, label, scale }
}

pub(crate) const P50: Figure = figure("latency_p50_ms", "p50, ms", 1.0);
pub(crate) const P99: Figure = figure("latency_p99_ms", "p99, ms", 1.0);
pub(crate) const PAUSE: Figure = figure("longest_pause_ms", "longest pause, ms", 1.0);
pub(crate) const COST: Figure = figure("bytes_per_byte_delivered", "bytes per byte", 1.0);
pub(crate) const SOURCE_COST: Figure =
    figure("publisher_bytes_per_byte", "publisher's bytes per byte", 1.0);
pub(crate) const FILL: Figure = figure("link_fill", "link fill, %", 100.0);
pub(crate) const OVERFLOW: Figure = figure("overflow_fraction", "overflow, %", 100.0);
pub(crate) const ADMITTED: Figure = figure("published_fraction", "messages admitted, %", 100.0);
pub(crate) const SHARE_ERROR: Figure =
    figure("worst_share_error", "worst share error, points", 100.0);

/// A value to about three digits, or a dash if the run gave no data for it.
pub(crate) fn cell(value: Option<f64>) -> String {
    value.map_or("–".into(), |value| {
        let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
        format!("{value:.decimals$}")
    })
}

pub(crate) fn print_head(cells: &[String]) {
    print_row(cells);
    println!("|{}", "---|".repeat(cells.len()));
}

pub(crate) fn print_row(cells: &[String]) {
    println!("| {} |", cells.join(" | "));
}
