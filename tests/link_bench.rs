//! `bench/links` still works with the binary. Its figures are not judged here.

use crate::support::{binary, can_make_namespaces, command, in_workspace, output_of, run_alone};

#[test]
fn every_case_runs_and_gives_its_figure() {
    run_alone();
    if !can_make_namespaces() {
        return;
    }
    let small = "--hosts 2 --link 20 --queue 50 --warm-up 0.2 --seconds 1 --messages 100 --binary";
    let printed = output_of(command(in_workspace("bench/links"), small).arg(binary()));
    let lines: Vec<_> = printed.lines().collect();
    for (case, figure) in [
        ("fan-out", "fill %"),
        ("tcp", "TCP Mbit/s"),
        ("fan-in", "bytes per byte"),
        ("long-path", "Mbit/s"),
        ("far", "p99 ms"),
        ("hub", "not arrived"),
        ("vanish", "longest pause ms"),
        ("clean", "Mbit/s"),
    ] {
        let gives_it = |pair: &[&str]| pair[0].starts_with(case) && pair[1].contains(figure);
        assert!(lines.windows(2).any(gives_it), "{case} has no {figure} in:\n{printed}");
    }
}
