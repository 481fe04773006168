//! The `gravicast` command. Each subcommand has a file in [`commands`].
//!
//! Data goes to standard output and all else to standard error. A failure is one line there.

#![forbid(unsafe_code)]

mod bridge;
mod commands;
mod exit;
mod lines;
mod metrics;
mod pace;
mod report;
mod screen;
mod stop;
mod table;
mod tally;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match commands::Cli::try_parse() {
        Ok(cli) => exit::after(cli.run()),
        Err(error) => exit::after_parsing(&error),
    }
}
