//! Runs the scenario `churn` at several sizes, prints a table, and plots it against the size.
//!
//! `cargo run --release -p gravicast-sim --example churn -- PLOT.svg 100 1000 10000`

use std::error::Error;

use gravicast_sim::plot::{self, Line, Panel};
use gravicast_sim::scenario::builtin_with;
use gravicast_sim::{Report, World};

const USAGE: &str = "give a file for the plot, and then numbers of nodes in rising order";

/// The line that sizes each of the scenario's four groups of subscribers.
const SIZE: &str = "count = 250";

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or(USAGE)?;
    let sizes: Vec<u32> =
        arguments.map(|size| size.parse().or(Err(USAGE))).collect::<Result<_, _>>()?;

    println!(
        "| Nodes | Worst share error | Copies | Packets a second | Tables and rumors, kB | Resident, kB | p50, ms | p99, ms |"
    );
    println!("|---|---|---|---|---|---|---|---|");
    let mut runs = Vec::new();
    for nodes in sizes {
        let scenario =
            builtin_with("churn", &[(SIZE, &format!("count = {}", nodes / 4))]).parse()?;
        let mut report = World::new(&scenario, 1).finish();
        // The memory of the whole process, which includes the simulator's own and each opener's.
        report.summary.insert("resident_bytes".into(), peak_resident_bytes()? / f64::from(nodes));
        println!(
            "| {nodes} | {:.4} | {:.3} | {:.1} | {:.0} | {:.0} | {:.1} | {:.0} |",
            report.figure("worst_share_error"),
            report.figure("copies_per_delivery"),
            report.figure("packets_per_node_second"),
            report.figure("memory_mean_bytes") / 1e3,
            report.figure("resident_bytes") / 1e3,
            report.figure("latency_p50_ms"),
            report.figure("latency_p99_ms"),
        );
        report.violations.iter().for_each(|violation| eprintln!("{}", violation.detail));
        runs.push((nodes, report));
    }
    let panels = [
        panel(
            &runs,
            "kB a node",
            1e-3,
            &[("resident", "resident_bytes"), ("tables, rumors", "memory_mean_bytes")],
        ),
        panel(&runs, "packets a second", 1.0, &[("sent by a node", "packets_per_node_second")]),
        panel(
            &runs,
            "latency, ms",
            1.0,
            &[("p99", "latency_p99_ms"), ("mean", "latency_mean_ms"), ("p50", "latency_p50_ms")],
        ),
    ];
    let title = "A node's cost against the cluster's size, at 5% loss with churn";
    Ok(std::fs::write(path, plot::svg(title, "nodes", &panels)?)?)
}

fn panel(runs: &[(u32, Report)], title: &str, scale: f64, figures: &[(&str, &str)]) -> Panel {
    let line = |&(name, figure): &(&str, &str)| Line {
        name: name.into(),
        points: runs.iter().map(|run| (run.0.into(), run.1.figure(figure) * scale)).collect(),
        target: Vec::new(),
    };
    Panel { title: title.into(), lines: figures.iter().map(line).collect(), top: None }
}

fn peak_resident_bytes() -> Result<f64, Box<dyn Error>> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kibibytes = line.and_then(|line| line.split_whitespace().next()).ok_or("no VmHWM")?;
    Ok(kibibytes.parse::<f64>()? * 1024.0)
}
