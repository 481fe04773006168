//! The crates of the product keep the rules.

use std::path::Path;

use gravicast_structure::{check, product_crates};

#[test]
fn every_crate_of_the_product_keeps_the_rules() {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap();
    let crates = product_crates(&workspace).unwrap();
    assert!(crates.contains(&workspace.join("userspace/proto")), "found only {crates:?}");
    let findings = crates.iter().flat_map(|directory| check(directory).unwrap());
    let report: String = findings.map(|finding| format!("\n{finding}")).collect();
    assert!(report.is_empty(), "{report}");
}
