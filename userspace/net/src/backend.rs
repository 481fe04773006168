//! The ways that packets can be carried, with the names that users see.

/// What carries the packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    /// AF_XDP rings.
    Xdp,
    /// Kernel UDP sockets.
    Udp,
}

impl Backend {
    /// `xdp` or `udp`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Xdp => "xdp",
            Self::Udp => "udp",
        }
    }
}

/// How frames reach AF_XDP's memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The NIC reads and writes it.
    ZeroCopy,
    /// The kernel copies each frame.
    Copy,
}

impl Mode {
    /// `zero-copy` or `copy`.
    pub fn name(self) -> &'static str {
        match self {
            Self::ZeroCopy => "zero-copy",
            Self::Copy => "copy",
        }
    }
}
