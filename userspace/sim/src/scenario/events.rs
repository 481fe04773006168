//! What happens during a run.

use serde::Deserialize;
use toml::Spanned;

use super::links::LinkSettings;
use super::values::{Bytes, Names, Period, Pick, ShareValue, Time, Within};

/// An action, its time and its victims.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    /// When it first happens.
    #[serde(default)]
    pub at: Time,
    /// How often it happens again.
    pub every: Option<Period>,
    /// How many times in all; to the end of the run by default.
    pub times: Option<Within<1, 1_000_000>>,
    /// The nodes: groups, single nodes as `GROUP/2`, or `all`.
    pub nodes: Option<Spanned<Names>>,
    /// Takes only some of those, drawn anew each time.
    pub pick: Option<Pick>,
    /// The trunks that `link` changes, as `SITE-SITE` or `all`.
    pub trunks: Option<Spanned<Names>>,
    /// What happens.
    #[serde(rename = "do")]
    pub action: Action,
}

/// What can happen.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// The nodes stop without a word.
    Crash,
    /// The nodes say goodbye and stop.
    Leave,
    /// The nodes stop if they run, and start afresh.
    Restart(Restart),
    /// The nodes get no CPU for this long. Packets queue up for them, within bounds.
    Pause(Period),
    /// The nodes' applications read nothing for this long.
    Stall(Period),
    /// The nodes are cut off from the rest for this long, but not from each other.
    Partition(Period),
    /// What the nodes send is held back, and then released at once.
    Hold(Hold),
    /// The nodes' subscriptions change their share.
    Share(ShareValue),
    /// The nodes' memory for rumors changes.
    Memory(Bytes),
    /// The nodes' clocks run this many parts per million fast.
    DriftPpm(Within<-100_000, 100_000>),
    /// The nodes' own links and the trunks change.
    Link(LinkSettings),
    /// What every packet crosses changes.
    Network(LinkSettings),
}

/// How nodes restart.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Restart {
    /// How long they are down.
    pub after: Time,
    /// Whether they come back elsewhere, which to the cluster is one node replaced by another.
    pub new_address: bool,
    /// Whether they say goodbye first.
    pub goodbye: bool,
}

/// How packets are held.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hold {
    /// For how long packets are taken.
    #[serde(rename = "for")]
    pub period: Period,
    /// How long after that they are released.
    #[serde(default)]
    pub after: Time,
    /// Whether they also pass at once, so that the release is a replay.
    #[serde(default)]
    pub replay: bool,
}
