//! The exit code of each call in a release's `calls.txt`, and the settings that `config` resolves.

use std::fs;

use super::facts::{Facts, check};
use crate::support::{Cluster, Process, Signal};

#[test]
fn calls_end_alike_and_config_files_give_the_same_settings() {
    check("calls", |release, build| {
        let cluster = Cluster::on_loopback();
        let mut node = cluster.node_of(&build.binary, "");
        let mut facts = Facts::default();
        let calls = fs::read_to_string(release.path("calls.txt")).unwrap();
        for call in calls.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let is_variable = |word: &&str| word.starts_with("GRAVICAST_");
            let (variables, words): (Vec<_>, Vec<_>) = call.split(' ').partition(is_variable);
            let mut command = node.client(&words.join(" "));
            if words[0] == "config" {
                command.env_remove("GRAVICAST_SOCKET");
            }
            command.envs(variables.iter().filter_map(|variable| variable.split_once('=')));
            let mut process = Process::spawn(command.current_dir(release.path("")));
            facts.add(format!("`{call}` ends with"), process.wait());
            if words[0] == "config" {
                add_settings(&mut facts, call, &String::from_utf8(process.stdout()).unwrap());
            }
        }

        for (name, signal) in [("SIGINT", Signal::INT), ("SIGTERM", Signal::TERM)] {
            let mut node = cluster.node_of(&build.binary, "");
            let mut subscriber = node.subscribe("a");
            for (command, process) in [("sub", &mut subscriber), ("node", &mut node.process)] {
                process.signal(signal);
                facts.add(format!("`{command}` at {name} ends with"), process.wait());
            }
        }
        let mut subscriber = node.subscribe("a");
        node.end(Signal::TERM);
        facts.add("`sub` whose node stops ends with", subscriber.wait());
        facts
    });
}

/// Adds the settings that a call of `config` printed.
fn add_settings(facts: &mut Facts, call: &str, printed: &str) {
    // A table has its number, because the first wildcard that matches a stream wins.
    let (mut table, mut numbers) = (String::new(), 1..);
    for line in printed.lines() {
        if let Some((key, default)) = line.strip_prefix("# ").and_then(|it| it.split_once(": ")) {
            // A default of several words is prose, and the default socket depends on the user.
            if call == "config" && !default.contains([' ', '/']) {
                facts.add(format!("`{call}` default of {key}"), default);
            }
        } else if line.starts_with('[') {
            table = format!("table {} {line} ", numbers.next().unwrap());
        } else if let Some((key, value)) = line.split_once(" = ") {
            facts.add(format!("`{call}` {table}{key}"), value.split("  #").next().unwrap());
        }
    }
}
