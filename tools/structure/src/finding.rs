//! What the check reports.

use std::fmt;
use std::path::PathBuf;

/// The rules, which the crate's documentation explains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// Imports between sibling modules form no circle.
    NoCircle,
    /// A type's inherent methods are in one file.
    MethodsInOneFile,
    /// A type's private fields are touched only in the file that defines the type.
    FieldsInOwnFile,
    /// Only `assemble` and the crate root import `papers`.
    PapersApart,
}

/// One breach of a rule.
#[derive(Debug)]
pub struct Finding {
    /// The rule that is broken.
    pub rule: Rule,
    /// What is wrong, in one line.
    pub summary: String,
    /// The lines that together break the rule.
    pub sites: Vec<Site>,
}

/// A line of source that has a part in a finding.
#[derive(Debug)]
pub struct Site {
    /// The file, under the directory that was given to the check.
    pub file: PathBuf,
    /// The line, counted from 1.
    pub line: usize,
    /// What the line does.
    pub note: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.summary)?;
        for Site { file, line, note } in &self.sites {
            writeln!(f, "  {}:{line}: {note}", file.display())?;
        }
        Ok(())
    }
}
