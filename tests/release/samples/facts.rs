//! Facts about a build, and their comparison with the facts recorded from a release.

use std::collections::BTreeSet;
use std::fmt::{Display, Write};
use std::{env, fs};

use serde_json::Value;

use crate::release::releases::{Build, RELEASES, Release};
use crate::support::in_workspace;

/// Lines of the form `subject = value`. A subject may have several values.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Facts(BTreeSet<String>);

impl Facts {
    pub(crate) fn add(&mut self, subject: impl Display, value: impl Display) {
        self.0.insert(format!("{subject} = {value}"));
    }

    /// Adds the type at each path in a JSON value. A null shows only that its key is there.
    pub(crate) fn add_types(&mut self, path: &str, json: &Value) {
        for (path, leaf) in leaves(path, json) {
            let kind = match leaf {
                Value::Bool(_) => "boolean",
                Value::Number(number) if number.is_f64() => "float",
                Value::Number(_) => "integer",
                Value::String(_) => "string",
                _ => "present",
            };
            self.add(&path, "present");
            self.add(&path, kind);
        }
    }

    /// The text of a file of facts. A key whose type is known need not be listed as present too.
    fn text(&self) -> String {
        let implied = |fact: &str| {
            let subject = fact.strip_suffix(" = present");
            subject.is_some_and(|subject| self.values(subject).count() > 1)
        };
        self.0.iter().filter(|fact| !implied(fact)).flat_map(|fact| [fact, "\n"]).collect()
    }

    fn values(&self, subject: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(move |fact| fact.strip_prefix(subject)?.strip_prefix(" = "))
    }

    /// Every fact that was recorded from `release` on `topic` must be among these facts.
    #[track_caller]
    pub(crate) fn assert_cover(&self, release: &Release, topic: &str) {
        let file = format!("recorded/{topic}.txt");
        let recorded = fs::read_to_string(release.path(&file)).unwrap_or_default();
        assert!(!recorded.is_empty(), "release {} has no {file}", release.version);
        let mut broken = String::new();
        for fact in recorded.lines().filter(|&fact| !self.0.contains(fact)) {
            let subject = fact.split_once(" = ").map_or(fact, |(subject, _)| subject);
            let values: Vec<_> = self.values(subject).filter(|&value| value != "present").collect();
            let today = if values.is_empty() { "gone".into() } else { values.join(", ") };
            writeln!(broken, "  {fact}    (today: {today})").unwrap();
        }
        assert!(broken.is_empty(), "release {} is broken, by {file}:\n{broken}", release.version);
    }
}

/// The scalars and empty lists in a JSON value, with their paths. A list's items share one path.
pub(super) fn leaves<'a>(path: &str, json: &'a Value) -> Vec<(String, &'a Value)> {
    match json {
        Value::Object(fields) => {
            fields.iter().flat_map(|(key, field)| leaves(&format!("{path}.{key}"), field)).collect()
        }
        Value::Array(items) if !items.is_empty() => {
            let inner = items.iter().flat_map(|item| leaves(&format!("{path}[]"), item));
            inner.chain([(path.into(), &Value::Null)]).collect()
        }
        _ => vec![(path.into(), json)],
    }
}

/// Holds today's build to every release's facts on a topic.
///
/// If `GRAVICAST_TEST_RECORD` names a folder, this observes a release's own build instead, and
/// writes the facts into that folder.
#[track_caller]
pub(super) fn check(topic: &str, observe: impl Fn(&Release, &Build) -> Facts) {
    if let Some(folder) = env::var_os("GRAVICAST_TEST_RECORD") {
        let (release, build) = Build::released();
        let file = in_workspace(folder).join(format!("{topic}.txt"));
        return fs::write(file, observe(release, &build).text()).unwrap();
    }
    for release in RELEASES {
        observe(release, &Build::today()).assert_cover(release, topic);
    }
}
