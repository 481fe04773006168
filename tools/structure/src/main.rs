//! Usage: `cargo run -p gravicast-structure [CRATE_DIR]...`
//!
//! Without arguments, run it in the root of the workspace, and it checks every crate of the
//! product. It exits with 1 if a rule is broken, and with 2 if it cannot read a crate.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use gravicast_structure::{check, product_crates};

fn main() -> ExitCode {
    match print_findings() {
        Ok(0) => ExitCode::SUCCESS,
        Ok(_) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

/// Returns how many findings there were.
fn print_findings() -> Result<usize> {
    let mut crates: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    if crates.is_empty() {
        crates = product_crates(Path::new(""))
            .context("name a crate's directory, or run this in the root of the workspace")?;
    }
    let mut total = 0;
    for directory in crates {
        let findings = check(&directory)?;
        findings.iter().for_each(|finding| println!("{finding}"));
        match findings.len() {
            0 => println!("{}: ok", directory.display()),
            count => println!("{}: {count} to fix\n", directory.display()),
        }
        total += findings.len();
    }
    Ok(total)
}
