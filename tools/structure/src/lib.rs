//! Reads the source of a crate, and reports where its structure breaks one of three rules.
//!
//! 1. **Imports between sibling modules form no circle,** at any level of the module tree. A folder
//!    stands for all that is in it, and the items that a folder's own `mod.rs` (or `lib.rs`)
//!    defines count as one more sibling. A re-export is followed to the module that defines the
//!    item.
//! 2. **A type keeps to its file.** Its inherent `impl` blocks are in one file, and no function in
//!    another file than the type's own touches its private fields.
//! 3. **In `proto`, only `assemble` and the crate root import `papers`,** so that the default
//!    path cannot come to depend on the papers' modes.
//!
//! Code under `#[cfg(test)]` and links in documentation do not count.
//!
//! The check parses the source and does not compile it. That keeps it quick, and it cannot see:
//!
//! - a dependency that no path names, such as a method called on a value that a third module
//!   returned, a path in a string, or a macro that `#[macro_use]` brought in;
//! - `impl` blocks that a macro writes, or that name their type through a `type` alias;
//! - a field that is reached through anything but `self`, a parameter, a literal or a pattern.

mod circles;
mod finding;
mod load;
mod model;
mod ownership;
mod papers;
mod resolve;
mod scan;
mod syntax;
mod tokens;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

pub use finding::{Finding, Rule, Site};

/// Checks the library and the binaries of the package whose `Cargo.toml` is in `directory`.
pub fn check(directory: &Path) -> Result<Vec<Finding>> {
    let source = directory.join("src");
    let mut roots = vec![source.join("lib.rs"), source.join("main.rs")];
    if source.join("bin").is_dir() {
        let binaries = entries(&source.join("bin"))?.into_iter();
        roots.extend(binaries.map(|path| if path.is_dir() { path.join("main.rs") } else { path }));
    }
    roots.retain(|root| root.is_file());
    ensure!(!roots.is_empty(), "{} has no lib.rs or main.rs: name a crate", source.display());

    let is_proto = directory.canonicalize()?.ends_with("proto");
    let mut findings = Vec::new();
    for root in roots {
        let modules = load::modules(&root)?;
        findings.extend(circles::check(&modules));
        findings.extend(ownership::check(&modules));
        if is_proto {
            findings.extend(papers::check(&modules));
        }
    }
    Ok(findings)
}

/// The directories of the crates that the rules apply to: `xdp-ebpf`, and all under `userspace/`.
pub fn product_crates(workspace: &Path) -> Result<Vec<PathBuf>> {
    let mut crates = entries(&workspace.join("userspace"))?;
    crates.retain(|directory| directory.join("Cargo.toml").is_file());
    crates.push(workspace.join("xdp-ebpf"));
    Ok(crates)
}

fn entries(directory: &Path) -> Result<Vec<PathBuf>> {
    let listing =
        fs::read_dir(directory).with_context(|| format!("cannot list {}", directory.display()))?;
    let mut paths = listing.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}
