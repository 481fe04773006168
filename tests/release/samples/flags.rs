//! Commands, arguments and flags, as the help lists them.

use super::facts::{Facts, check};
use crate::release::releases::Build;
use crate::support::output_of;

#[test]
fn commands_and_flags_are_all_there() {
    check("flags", |_, build| {
        let mut facts = Facts::default();
        add_command(&mut facts, build, "");
        facts
    });
}

/// Adds a command, such as ` bench pub`, and the commands under it.
fn add_command(facts: &mut Facts, build: &Build, words: &str) {
    let help = output_of(&mut build.command(&format!("{words} -h")));
    let command = format!("gravicast{words}");
    // A call that was complete must stay complete, so a command may not require anything more.
    let usage = help.lines().find_map(|line| line.strip_prefix("Usage: ")).unwrap();
    let required = usage.split(' ').filter(|word| word.starts_with(['<', '-']));
    let required: Vec<_> =
        required.map(|it| if it.starts_with('<') { "VALUE" } else { it }).collect();
    facts.add(format!("{command} requires"), format!("[{}]", required.join(" ")));

    let mut arguments = 1..;
    for (heading, entry) in entries(&help) {
        let (names, about) = entry.split_once("  ").unwrap_or((&entry, ""));
        if heading == "Commands:" {
            if names != "help" {
                add_command(facts, build, &format!("{words} {names}"));
            }
        } else if names.starts_with('-') {
            add_flag(facts, &command, names, about);
        } else {
            facts.add(format!("{command} argument {}", arguments.next().unwrap()), "present");
        }
    }
}

/// Adds a flag, whose `names` are like `-h, --help` or `--io <IO>`.
fn add_flag(facts: &mut Facts, command: &str, names: &str, about: &str) {
    let (short, rest) = names.split_once(", ").map_or((None, names), |(s, rest)| (Some(s), rest));
    let (long, value) = rest.split_at(rest.find([' ', '[']).unwrap_or(rest.len()));
    let flag = format!("{command} {long}");
    // A switch that gains an optional value is still a switch.
    facts.add(&flag, if value.starts_with(" <") { "takes a value" } else { "stands alone" });
    if value.contains("[=") {
        facts.add(&flag, "may take a value");
    }
    let note = |name: &str| Some(about.split_once(&format!("[{name}: "))?.1.split_once(']')?.0);
    // A default of several words is prose, which may be reworded.
    let default = note("default").filter(|default| !default.contains(' '));
    let variable = note("env").map(|variable| variable.trim_end_matches('='));
    for (property, value) in [("short", short), ("default", default), ("variable", variable)] {
        value.inspect(|value| facts.add(format!("{flag} {property}"), value));
    }
    for choice in note("possible values").iter().flat_map(|choices| choices.split(", ")) {
        facts.add(format!("{flag} choice"), choice);
    }
}

/// Each entry of a help page on one line, with the heading that the entry stands under.
fn entries(help: &str) -> Vec<(&str, String)> {
    /// Clap indents an entry by at most this much, and the entry's later lines by more.
    const ENTRY_INDENT_MAX: usize = 6;
    let (mut heading, mut entries) = ("", Vec::<(&str, String)>::new());
    for line in help.lines().filter(|line| !line.trim().is_empty()) {
        match (line.len() - line.trim_start().len(), entries.last_mut()) {
            (0, _) => heading = line,
            _ if !heading.ends_with(':') => {}
            (..=ENTRY_INDENT_MAX, _) | (_, None) => entries.push((heading, line.trim().into())),
            (_, Some((_, entry))) => {
                *entry += if entry.contains("  ") { " " } else { "  " };
                *entry += line.trim();
            }
        }
    }
    entries
}
