//! Scenario files. `docs/development/simulator.md` describes every key.

mod builtin;
mod check;
mod events;
mod faults;
mod links;
mod nodes;
mod tuning;
mod values;
mod websphere;

use std::ops::Range;
use std::str::FromStr;

use serde::Deserialize;
use toml::Spanned;

pub use builtin::{builtin, builtin_names, builtin_with};
pub use events::{Action, Event, Hold, Restart};
pub use links::{LinkSettings, Trunk};
pub use nodes::{NodeGroup, Publish, Subscribe};
pub use tuning::{PushName, TuningSettings};
pub use values::*;
pub use websphere::websphere;

/// A cluster, its load, and what happens to it.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    /// What it shows, in one line.
    #[serde(default)]
    pub about: String,
    /// How long it runs.
    pub duration: Period,
    /// Whether packets are sealed under a key. That takes longer and changes no figure.
    #[serde(default)]
    pub sealed: bool,
    /// Whether nodes have IPv6 addresses.
    #[serde(default)]
    pub ipv6: bool,
    /// Whether the report also gives models of TCP and UDP fan-out.
    #[serde(default)]
    pub baselines: bool,
    /// Where the protocol's settings differ from a node's.
    #[serde(default)]
    pub tuning: TuningSettings,
    /// What every packet crosses once, on top of the links on its route.
    #[serde(default)]
    pub network: LinkSettings,
    /// The links between sites.
    #[serde(default)]
    pub trunks: Vec<Trunk>,
    /// The nodes, in groups that are alike.
    pub nodes: Spanned<Vec<NodeGroup>>,
    /// What happens, and when.
    #[serde(default)]
    pub events: Vec<Spanned<Event>>,
    /// Which part of the run the figures cover.
    #[serde(default)]
    pub measure: Measure,
    /// What the run must achieve, beyond the promises that always hold.
    #[serde(default)]
    pub expect: Expect,
}

/// Which messages count towards shares and latency, by when they were published.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Measure {
    /// The start.
    pub from: Time,
    /// Stretches that `share_error` leaves out.
    pub skip: Vec<[Time; 2]>,
    /// The window of `share_error`.
    pub window: Period,
    /// The window of the series and of `cumulative_error`.
    pub step: Period,
}

impl Default for Measure {
    fn default() -> Self {
        let seconds = |seconds| Period(std::time::Duration::from_secs(seconds));
        Self { from: Time::default(), skip: Vec::new(), window: seconds(10), step: seconds(1) }
    }
}

/// What the run must achieve. A shortfall is reported like a broken promise.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expect {
    /// What full subscribers must have by the end.
    pub full: Option<Completeness>,
    /// How close each subscription's share must be to what it asked for.
    pub share_within: Option<Fraction>,
}

/// What a full subscriber is held to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Completeness {
    /// Every message.
    Whole,
    /// Every message, or an exact count of those missed.
    Counted,
}

/// Why a text is not a scenario.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct ScenarioError {
    /// The line, counted from 1.
    pub line: usize,
    /// What is wrong there.
    pub message: String,
}

/// An error whose place is still a range of bytes.
type Misplaced = (Range<usize>, String);

impl ScenarioError {
    fn new(text: &str, (span, message): Misplaced) -> Self {
        let line = 1 + text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
        Self { line, message: message.trim().replace('\n', "; ") }
    }
}

fn from_toml<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, Misplaced> {
    toml::from_str(text).map_err(|error| (error.span().unwrap_or(0..0), error.message().into()))
}

impl Scenario {
    /// The groups of nodes.
    pub fn groups(&self) -> &[NodeGroup] {
        self.nodes.get_ref()
    }

    /// The numbers, through the whole scenario, of the nodes that `name` stands for.
    pub(crate) fn select(&self, name: &str) -> Option<Range<usize>> {
        let (wanted, member) = name.split_once('/').map_or((name, None), |(g, m)| (g, Some(m)));
        let mut first = 0;
        for group in self.groups() {
            if group.name() == wanted {
                let Some(member) = member else { return Some(first..first + group.count()) };
                let member =
                    member.parse::<usize>().ok().filter(|&member| member < group.count())?;
                return Some(first + member..first + member + 1);
            }
            first += group.count();
        }
        (name == "all").then_some(0..first)
    }

    /// Reads one more event for this scenario, from the inside of an inline table.
    pub(crate) fn event(&self, text: &str) -> Result<Event, ScenarioError> {
        #[derive(Deserialize)]
        struct Wrapped {
            event: Spanned<Event>,
        }
        let text = format!("event = {{ {text} }}");
        from_toml(&text)
            .and_then(|Wrapped { event }| self.check_event(&event).map(|()| event.into_inner()))
            .map_err(|error| ScenarioError::new(&text, error))
    }
}

impl FromStr for Scenario {
    type Err = ScenarioError;

    fn from_str(text: &str) -> Result<Self, ScenarioError> {
        from_toml(text)
            .and_then(|scenario: Self| scenario.check().map(|()| scenario))
            .map_err(|error| ScenarioError::new(text, error))
    }
}
