//! Why the network could not be opened. Each message is one line with the cause and the fix.

use std::io;
use std::net::SocketAddr;

/// A failure of [`open`](crate::open).
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// AF_XDP was demanded, but no interface was named.
    #[error("--io xdp needs an interface to attach to; name one with --iface")]
    NoInterfaceNamed,
    /// The named interface does not exist.
    #[error("there is no interface {0:?}; give --iface one that `ip link` lists")]
    NoSuchInterface(String),
    /// The named interface has no address to listen on.
    #[error("{0} has no usable address; bring it up and give it one, or set --listen")]
    NoAddress(String),
    /// The UDP port could not be bound.
    #[error("cannot listen on {address}: {}", bind_advice(cause))]
    Bind {
        /// The address asked for.
        address: SocketAddr,
        /// What the kernel said.
        cause: io::Error,
    },
    /// AF_XDP was demanded and cannot be had.
    #[error("no AF_XDP on {iface}: {reason}, or use --io udp")]
    Xdp {
        /// The interface.
        iface: String,
        /// The cause, then the fix.
        reason: String,
    },
    /// The memory budget is too small.
    #[error(
        "packet buffers need {least_bytes} bytes and were given {given_bytes}; raise --max-memory"
    )]
    Memory {
        /// The budget.
        given_bytes: usize,
        /// The least budget that would work.
        least_bytes: usize,
    },
    /// A call that should not fail did.
    #[error("{call} failed: {cause}; check the limits and the sandbox that the node runs under")]
    System {
        /// The call.
        call: &'static str,
        /// What the kernel said.
        cause: io::Error,
    },
}

impl Error {
    /// For `map_err`: names the call that failed.
    pub(crate) fn system<E: Into<io::Error>>(call: &'static str) -> impl Fn(E) -> Self {
        move |cause| Self::System { call, cause: cause.into() }
    }
}

fn bind_advice(cause: &io::Error) -> String {
    match cause.raw_os_error() {
        Some(libc::EADDRINUSE) => {
            "the port is in use; stop what holds it, or give --listen another port".into()
        }
        Some(libc::EADDRNOTAVAIL) => {
            "this host has no such address; give --listen one that `ip address` lists".into()
        }
        Some(libc::EACCES) => "permission denied; give --listen a port above 1023".into(),
        Some(libc::EAFNOSUPPORT) => "this host has no IPv6; give --listen an IPv4 address".into(),
        _ => format!("{cause}; check --listen"),
    }
}
