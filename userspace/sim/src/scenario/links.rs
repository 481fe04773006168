//! Links as a scenario describes them.

use serde::Deserialize;
use serde::de::{Deserializer, Error};
use toml::Spanned;

use super::values::{Bandwidth, Bytes, Fraction, Time, Within};

/// What a link does to packets, in each direction. An event changes only the settings that it
/// names.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSettings {
    /// The time that a packet takes to cross the link.
    pub delay: Option<Time>,
    /// The most that is added to `delay` at random.
    pub jitter: Option<Time>,
    /// The link's rate, headers included; unlimited by default.
    pub bandwidth: Option<Bandwidth>,
    /// On a node's own link, the rate of what the node sends; `bandwidth` by default.
    pub uplink: Option<Bandwidth>,
    /// The bytes that may wait for the link's rate before packets are dropped.
    pub queue: Option<Bytes>,
    /// The fraction of packets that are lost.
    pub loss: Option<Fraction>,
    /// Adds to the loss. In an event that repeats, this makes a ramp.
    pub loss_up: Option<Fraction>,
    /// Takes from the loss.
    pub loss_down: Option<Fraction>,
    /// The mean length of a run of losses, in packets; losses are independent at 1.
    pub burst: Option<Within<1, 100_000>>,
    /// The fraction of packets that are held back, so that later packets pass them.
    pub reorder: Option<Fraction>,
    /// How long `reorder` holds a packet back.
    pub reorder_delay: Option<Time>,
    /// The fraction of packets that arrive twice.
    pub duplicate: Option<Fraction>,
    /// The largest IP packet. A larger packet is dropped, with no ICMP error.
    pub mtu: Option<Within<1_280, 65_535>>,
}

/// The error for an `uplink` on a link that has no outgoing direction.
pub(super) const MISPLACED_UPLINK: &str =
    "only a node's own link has an `uplink`; use `bandwidth` for a trunk or the network";

/// Reads the settings of a link that is not a node's own.
pub(super) fn without_uplink<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<LinkSettings, D::Error> {
    let settings = LinkSettings::deserialize(deserializer)?;
    settings.uplink.map_or(Ok(settings), |_| Err(D::Error::custom(MISPLACED_UPLINK)))
}

/// A link between two sites. Packets take the route with the fewest trunks.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trunk {
    /// The sites at the two ends. A site that has no nodes is a router.
    pub between: Spanned<[String; 2]>,
    /// What the trunk does to packets.
    #[serde(default, deserialize_with = "without_uplink")]
    pub link: LinkSettings,
}

impl Trunk {
    /// The name that events use for the trunk: its sites, with a dash between.
    pub fn name(&self) -> String {
        self.between.get_ref().join("-")
    }
}
