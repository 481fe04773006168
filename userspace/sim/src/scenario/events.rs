//! What happens during a run.

use serde::Deserialize;
use toml::Spanned;

use super::links::LinkSettings;
use super::values::{Bytes, Names, Period, Pick, ShareValue, Time, Within};

/// An action, when it happens, and to which nodes or trunks.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Event {
    /// When the event first happens.
    #[serde(default)]
    pub at: Time,
    /// The time between repeats of the event.
    pub every: Option<Period>,
    /// How many times the event happens in all. By default it repeats to the end of the run.
    pub times: Option<Within<1, 1_000_000>>,
    /// The nodes: groups, single nodes as `GROUP/2`, or `all`.
    pub nodes: Option<Spanned<Names>>,
    /// Limits the event to some of `nodes`, which are drawn anew each time.
    pub pick: Option<Pick>,
    /// The trunks that `link` changes, as `SITE-SITE` or `all`.
    pub trunks: Option<Spanned<Names>>,
    /// What happens.
    #[serde(rename = "do")]
    pub action: Action,
}

/// What can happen.
#[derive(Debug, Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    /// The nodes stop without telling their peers.
    Crash,
    /// The nodes say goodbye and stop.
    Leave,
    /// The nodes stop if they run, and start afresh.
    Restart(Restart),
    /// The nodes get no CPU for this long. Packets queue up until a node's receive ring is full.
    Pause(Period),
    /// The nodes' applications read nothing for this long.
    Stall(Period),
    /// The nodes are cut off from the rest for this long, but not from each other.
    Partition(Period),
    /// No packets pass between the nodes and some others, or among the nodes.
    Block(Block),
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
    /// The scenario's `network`, which every packet crosses, changes.
    Network(LinkSettings),
}

/// How nodes restart.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Restart {
    /// How long the nodes are down.
    pub after: Time,
    /// Whether the nodes come back at new addresses. To the cluster, each node is then replaced by
    /// another.
    pub new_address: bool,
    /// Whether the nodes tell their peers before they stop.
    pub goodbye: bool,
}

/// Which packets are blocked.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Block {
    /// The nodes at the other end. By default the event's nodes are blocked from each other.
    pub to: Option<Spanned<Names>>,
    /// For how long the packets are blocked; by default, to the end of the run.
    #[serde(rename = "for")]
    pub period: Option<Period>,
    /// Whether the packets from the nodes of `to` still pass.
    #[serde(default)]
    pub one_way: bool,
}

/// How packets are held.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hold {
    /// For how long the packets that the nodes send are held back.
    #[serde(rename = "for")]
    pub period: Period,
    /// How long after the end of that period the held packets are released.
    #[serde(default)]
    pub after: Time,
    /// Whether the packets are also sent on at once, which makes their release a replay.
    #[serde(default)]
    pub replay: bool,
}
