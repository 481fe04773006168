//! Each rule fails a small crate that breaks it, and passes the nearest crate that does not.

use std::fs;

use gravicast_structure::{Rule, check};

/// Checks a crate in a directory called `name`, whose `files` are given by their paths under
/// `src/`. Returns each broken rule with its sites, as "file:line file:line".
fn findings_in(name: &str, files: &[(&str, &str)]) -> Vec<(Rule, String)> {
    let scratch = tempfile::tempdir().unwrap();
    let directory = scratch.path().join(name);
    let source = directory.join("src");
    for (file, text) in files {
        fs::create_dir_all(source.join(file).parent().unwrap()).unwrap();
        fs::write(source.join(file), text).unwrap();
    }
    let findings = check(&directory).unwrap().into_iter().map(|finding| {
        let sites = finding.sites.iter().map(|site| {
            format!("{}:{}", site.file.strip_prefix(&source).unwrap().display(), site.line)
        });
        (finding.rule, sites.collect::<Vec<_>>().join(" "))
    });
    findings.collect()
}

fn findings(files: &[(&str, &str)]) -> Vec<(Rule, String)> {
    findings_in("example", files)
}

fn only(rule: Rule, sites: &str) -> Vec<(Rule, String)> {
    vec![(rule, sites.to_owned())]
}

/// Checks a crate where `a` imports `b`, the root re-exports all of `a`, and `b.rs` holds `text`.
fn with_b(text: &str) -> Vec<(Rule, String)> {
    let a = "use crate::b::B;\npub struct A; pub fn make() {} pub const MAX: u8 = 1; id!(Id); \
             struct Hidden;";
    findings(&[
        ("lib.rs", "mod a; mod b; pub use a::*; pub use a::A as Renamed;"),
        ("a.rs", a),
        ("b.rs", &format!("pub struct B;\n{text}")),
    ])
}

#[test]
fn a_circle_is_found_however_the_import_is_written() {
    for text in [
        "use crate::a::A;",
        "use crate::{a::{self as other}};",
        "use super::a::*;",
        "pub use crate::a::A;",
        "use crate::A;",
        "use crate::Renamed;",
        "use crate::Id;",
        "use crate::*; fn f(_: A) {}",
        "use super::*; fn f() { let make = make(); }",
        "use super::*; fn f(n: u8) { match n { MAX => {} _ => {} } }",
        "fn f() { use crate::a::A; }",
        "fn f() { self::super::a::make() }",
        "fn f(_: Vec<crate::A>) {}",
        "fn f() { crate::A::default(); }",
        "fn f() { assert!(matches!(1, 0..crate::MAX)); }",
        "macro_rules! m { () => { $crate::a::make() } }",
        "struct Flags { #[arg(default_value_t = crate::MAX)] n: u8 }",
        "#[cfg(not(test))] use crate::A;",
        "#[cfg(any(test, unix))] use crate::A;",
    ] {
        assert_eq!(with_b(text), only(Rule::NoCircle, "a.rs:1 b.rs:2"), "{text}");
    }
}

#[test]
fn tests_docs_and_namesakes_are_not_imports() {
    for text in [
        "",
        "/// See [`crate::a::A`].\nfn f() {}",
        "#[cfg(test)] use crate::A;",
        "#[cfg(all(unix, test))] mod tests { use crate::A; }",
        "#[cfg(test)] mod in_a_file_that_is_never_read;",
        "impl B { #[cfg(test)] fn f(_: crate::A) {} }",
        "fn f() { #[cfg(test)] crate::make(); }",
        "use crate::*; fn f(a: u8, make: u8) { g(a, make); m!(a, make); }",
        "use crate::*; fn f(b: B) { m!(b.make(), make = 1); }",
        "use crate::*; struct A; fn f(_: A) {}",
        "use crate::*; use other::A; fn f(_: A) {}",
        "use crate::*; use other::*; fn f(_: Hidden) {}",
    ] {
        assert_eq!(with_b(text), [], "{text}");
    }
}

#[test]
fn a_long_circle_is_reported_without_its_bystanders() {
    let found = findings(&[
        ("main.rs", "mod a; mod b; mod c; mod user; mod used;"),
        ("a.rs", "use crate::b;"),
        ("b.rs", "use crate::{c, used};"),
        ("c.rs", "use crate::a;"),
        ("user.rs", "use crate::a;"),
        ("used.rs", ""),
    ]);
    assert_eq!(found, only(Rule::NoCircle, "a.rs:1 b.rs:1 c.rs:1"));
}

#[test]
fn a_folder_stands_for_all_that_is_in_it() {
    let found = findings(&[
        ("lib.rs", "mod outer;"),
        ("outer.rs", "mod folder; mod single;"),
        ("outer/folder/mod.rs", "pub mod high; pub mod low;"),
        ("outer/folder/high.rs", "use crate::outer::single::Single;"),
        ("outer/folder/low.rs", "pub struct Low;"),
        ("outer/single.rs", "use super::folder::low::Low; pub struct Single;"),
    ]);
    assert_eq!(found, only(Rule::NoCircle, "outer/folder/high.rs:1 outer/single.rs:1"));
}

#[test]
fn a_parents_own_items_are_one_more_sibling() {
    let with_parent = |text: &str| {
        let parent = format!("mod child; pub use child::Child; pub struct Parent;\n{text}");
        findings(&[("lib.rs", &parent), ("child.rs", "use super::Parent; pub struct Child;")])
    };
    assert_eq!(with_parent(""), [], "a re-export alone is no import");
    for text in ["fn f(_: Child) {}", "fn f(_: child::Child) {}", "use child::Child as _;"] {
        assert_eq!(with_parent(text), only(Rule::NoCircle, "lib.rs:2 child.rs:1"), "{text}");
    }
}

#[test]
fn globs_that_import_each_other_are_a_circle_and_the_search_ends() {
    let found = findings(&[
        ("lib.rs", "mod a; mod b;"),
        ("a.rs", "pub use crate::b::*; fn f(_: Unknown) {}"),
        ("b.rs", "pub use crate::a::*;"),
    ]);
    assert_eq!(found, only(Rule::NoCircle, "a.rs:1 b.rs:1"));
}

/// Checks a crate whose root defines three types, and whose `child.rs` holds `text`.
fn with_child(text: &str) -> Vec<(Rule, String)> {
    let root = "mod child; struct Named { secret: u8, pub open: u8 } struct Tuple(u8); enum Kind {}
                impl Named { fn new(_: u8) {} } impl Kind {} impl Named {}";
    findings(&[("lib.rs", root), ("child.rs", &format!("use super::*;\n{text}"))])
}

#[test]
fn methods_in_two_files_are_found() {
    for text in ["impl Named {}", "impl crate::Kind {}", "use crate::Kind as K; impl K {}"] {
        assert_eq!(with_child(text), only(Rule::MethodsInOneFile, "child.rs:2 lib.rs:2"), "{text}");
    }
}

#[test]
fn private_fields_that_another_file_touches_are_found() {
    for text in [
        "impl Show for Named { fn f(&self) -> u8 { self.secret } }",
        "impl Show for Named { fn f(&self) { println!(\"{}\", self.secret) } }",
        "impl Show for Named { fn f(&self) { let Self { secret, .. } = self; } }",
        "impl Default for Named { fn default() -> Self { Named { secret: 0, open: 0 } } }",
        "impl From<&Named> for u8 { fn from(named: &Named) -> u8 { named.secret } }",
        "impl Default for Tuple { fn default() -> Self { Self(0) } }",
        "impl Tuple { fn f(&self) -> u8 { self.0 } }",
        "fn f(Tuple(inner): Tuple) {}",
    ] {
        assert_eq!(with_child(text), only(Rule::FieldsInOwnFile, "child.rs:2"), "{text}");
    }
}

#[test]
fn other_files_may_use_what_a_type_offers() {
    for text in [
        "impl Show for Named { fn f(&self) -> u8 { m!(self.secret()); self.open } }",
        "impl From<Other> for Named { fn from(other: Other) -> Self { Self::new(other.secret) } }",
        "fn f() { Tuple::from(1); }",
        "struct Named { secret: u8 } impl Named { fn f(&self) -> u8 { self.secret } }",
        "#[cfg(test)] impl Named { fn f(&self) -> u8 { self.secret } }",
    ] {
        assert_eq!(with_child(text), [], "{text}");
    }
}

#[test]
fn only_assemble_and_the_root_of_proto_import_papers() {
    let with_shard = |name, text| {
        let files = [
            (
                "lib.rs",
                "mod assemble; mod papers; mod shard; pub use papers::go::Go; fn f(_: Go) {}",
            ),
            ("assemble.rs", "use crate::papers::go::Go;"),
            ("papers/mod.rs", "pub mod go; use go::Go;"),
            ("papers/go.rs", "pub struct Go;"),
            ("shard.rs", text),
        ];
        findings_in(name, &files)
    };
    assert_eq!(with_shard("proto", "#[cfg(test)] use crate::papers;"), []);
    for text in ["use crate::papers;", "use crate::Go;", "fn f(_: super::papers::go::Go) {}"] {
        assert_eq!(with_shard("proto", text), only(Rule::PapersApart, "shard.rs:1"), "{text}");
        assert_eq!(with_shard("other", text), [], "{text}");
    }
}

#[test]
fn source_that_cannot_be_read_is_an_error_and_not_a_pass() {
    let scratch = tempfile::tempdir().unwrap();
    let error = || check(scratch.path()).unwrap_err().to_string();
    assert!(error().contains("no lib.rs"), "{}", error());
    fs::create_dir(scratch.path().join("src")).unwrap();
    for (text, expected) in [("mod missing;", "missing/mod.rs"), ("\nstruct 1;", "lib.rs:2")] {
        fs::write(scratch.path().join("src/lib.rs"), text).unwrap();
        assert!(error().contains(expected), "{}", error());
    }
}
