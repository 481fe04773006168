//! Links as a scenario describes them.

use serde::Deserialize;
use toml::Spanned;

use super::values::{Bandwidth, Bytes, Fraction, Time, Within};

/// What a link does to packets, in each direction. In an event, what is left out stays as it is.
#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkSettings {
    /// The time to cross it.
    pub delay: Option<Time>,
    /// The most that is added to that at random.
    pub jitter: Option<Time>,
    /// Its rate, headers included; unlimited by default.
    pub bandwidth: Option<Bandwidth>,
    /// What may wait for that rate before packets are dropped.
    pub queue: Option<Bytes>,
    /// The packets lost.
    pub loss: Option<Fraction>,
    /// Adds to the loss. In an event that repeats, this makes a ramp.
    pub loss_up: Option<Fraction>,
    /// Takes from the loss.
    pub loss_down: Option<Fraction>,
    /// The mean length of a run of losses, in packets; losses are independent at 1.
    pub burst: Option<Within<1, 100_000>>,
    /// The packets held back, so that later ones pass them.
    pub reorder: Option<Fraction>,
    /// How long those are held.
    pub reorder_delay: Option<Time>,
    /// The packets that arrive twice.
    pub duplicate: Option<Fraction>,
    /// The largest IP packet. A larger one vanishes, with no ICMP.
    pub mtu: Option<Within<1_280, 65_535>>,
}

/// A link between two sites. Packets take the route with the fewest trunks.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trunk {
    /// The sites. One that has no nodes is a router.
    pub between: Spanned<[String; 2]>,
    /// What it does to packets.
    #[serde(default)]
    pub link: LinkSettings,
}

impl Trunk {
    /// What events call it: its sites, with a dash between.
    pub fn name(&self) -> String {
        self.between.get_ref().join("-")
    }
}
