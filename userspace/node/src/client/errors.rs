//! The errors for an exchange with the node that went wrong.

use std::io;

use crate::error::{Error, ErrorKind};
use crate::local::protocol::Reply;

/// The error for a reply of the wrong kind, which is mostly a refusal.
pub(super) fn unexpected(reply: Reply) -> Error {
    match reply {
        Reply::Failed { kind, text } => Error::new(kind, text),
        _ => mismatch(),
    }
}

/// The error for anything from the node that this client cannot make sense of.
pub(super) fn mismatch() -> Error {
    let text =
        "the node speaks another version of the local protocol; run one release on both sides";
    Error::new(ErrorKind::System, text)
}

/// The error for a request or a reply that did not cross the socket.
pub(super) fn lost(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::InvalidData => mismatch(),
        io::ErrorKind::WouldBlock => Error::new(
            ErrorKind::Disconnected,
            "the node does not answer; check that it is running",
        ),
        _ if cause.raw_os_error() == Some(libc::EMFILE) => {
            Error::system("take the node's descriptors")(cause)
        }
        _ => Error::stopped(),
    }
}
