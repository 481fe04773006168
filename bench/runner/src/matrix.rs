//! The systems, the cases, and which go together.

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// Something that carries messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum System {
    Xdp,
    Udp,
    Zenoh,
    NatsDebian,
    NatsPypi,
    Aeron,
    Gossipsub,
    Tcp,
    Frames,
}

impl System {
    pub(crate) fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Xdp => "Gravicast, AF_XDP",
            Self::Udp => "Gravicast, UDP",
            Self::Zenoh => "Zenoh",
            Self::NatsDebian => "NATS, Debian's",
            Self::NatsPypi => "NATS 2.15",
            Self::Aeron => "Aeron",
            Self::Gossipsub => "gossipsub",
            Self::Tcp => "Plain TCP",
            Self::Frames => "Bare frames",
        }
    }

    pub(crate) fn is_ours(self) -> bool {
        matches!(self, Self::Xdp | Self::Udp)
    }

    /// Plain TCP and bare frames are yardsticks, not peers: they do no messaging.
    pub(crate) fn is_peer(self) -> bool {
        !self.is_ours() && !matches!(self, Self::Tcp | Self::Frames)
    }
}

/// One publisher, its subscribers and the network between them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Case {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) subscribers: usize,
    /// The subscribers' shares, repeated as often as needed.
    shares_percent: &'static [u8],
    pub(crate) message_bytes: usize,
    /// Messages a second, or `None` for as many as the system takes.
    pub(crate) rate: Option<u64>,
    pub(crate) loss_percent: u8,
    /// Through `gravicast pub` and `gravicast sub`, not the library.
    pub(crate) files: bool,
}

const FAN_OUT: Case = Case {
    name: "1to8",
    title: "1 to 8",
    subscribers: 8,
    shares_percent: &[100],
    message_bytes: 64,
    rate: None,
    loss_percent: 0,
    files: false,
};
const PACED: Case = Case { name: "100k", title: "100,000/s", rate: Some(100_000), ..FAN_OUT };
const PACED_LOSS: Case =
    Case { name: "100k-loss", title: "100,000/s, 10% loss", loss_percent: 10, ..PACED };

pub(crate) const CASES: [Case; 11] = [
    Case { name: "1to1", title: "1 to 1", subscribers: 1, ..FAN_OUT },
    FAN_OUT,
    Case { name: "1to8-loss", title: "1 to 8, 10% loss", loss_percent: 10, ..FAN_OUT },
    Case { name: "1to32", title: "1 to 32", subscribers: 32, ..FAN_OUT },
    Case { name: "1to8-1000b", title: "1 to 8, 1,000 bytes", message_bytes: 1000, ..FAN_OUT },
    Case { name: "files", title: "1 to 8, pub and sub with files", files: true, ..FAN_OUT },
    PACED,
    PACED_LOSS,
    Case { name: "5k-loss", title: "5,000/s, 10% loss", rate: Some(5000), ..PACED_LOSS },
    Case {
        name: "100k-mixed",
        title: "100,000/s, half at 25%",
        shares_percent: &[100, 25],
        ..PACED
    },
    Case { name: "100k-quarter", title: "100,000/s, all at 25%", shares_percent: &[25], ..PACED },
];

impl Case {
    pub(crate) fn share_percent(&self, subscriber: usize) -> u8 {
        self.shares_percent[subscriber % self.shares_percent.len()]
    }

    /// No peer has shares or our commands, and bare frames have no pacing or repair.
    pub(crate) fn suits(&self, system: System) -> bool {
        match system {
            System::Xdp | System::Udp => true,
            System::Frames => {
                self.subscribers <= 8
                    && self.rate.is_none()
                    && self.loss_percent == 0
                    && !self.files
            }
            _ => !self.files && self.shares_percent == [100],
        }
    }
}
