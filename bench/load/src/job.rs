//! What the runner asks of one driver process.

use std::net::SocketAddr;
use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

/// Which end a driver plays.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Sends the load.
    Publisher,
    /// Receives and checks it.
    Subscriber,
}

/// A driver's only argument, as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Job {
    /// Which end to play.
    pub role: Role,
    /// The system's name, for a driver that serves several.
    pub system: String,
    /// This host's interface.
    pub iface: String,
    /// This host's address, with the port of this run.
    pub local: SocketAddr,
    /// The publisher's address. A broker runs there too.
    pub publisher: SocketAddr,
    /// A path that is this host's alone, for a socket or a folder.
    pub scratch: PathBuf,
    /// The cluster key, for a system that takes one.
    pub key_file: PathBuf,
    /// How many subscribers there are in all.
    pub subscribers: usize,
    /// The share of the messages that this subscriber asks for.
    pub share_percent: u8,
    /// Whether the system delivers in order, so that nothing can follow an end mark.
    pub ordered: bool,
    /// The size of a message: a multiple of 8, and at least 24.
    pub message_bytes: usize,
    /// Messages a second, or `None` for as many as the system takes.
    pub rate: Option<u64>,
    /// How long the load runs before the window.
    pub warm_up_ns: u64,
    /// How long the window is.
    pub window_ns: u64,
}

impl Job {
    /// The window of a run whose warm-up began at `start_ns`.
    pub(crate) fn window(&self, start_ns: u64) -> Range<u64> {
        let opens_ns = start_ns + self.warm_up_ns;
        opens_ns..opens_ns + self.window_ns
    }

    #[cfg(test)]
    pub(crate) fn example(rate: Option<u64>) -> Self {
        let address = SocketAddr::from(([127, 0, 0, 1], 1));
        Self {
            role: Role::Subscriber,
            system: String::new(),
            iface: String::new(),
            local: address,
            publisher: address,
            scratch: PathBuf::new(),
            key_file: PathBuf::new(),
            subscribers: 1,
            share_percent: 100,
            ordered: true,
            message_bytes: 64,
            rate,
            warm_up_ns: 10_000_000,
            window_ns: 20_000_000,
        }
    }
}
