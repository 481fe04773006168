//! Why a client's request is refused.

use gravicast_proto::Refusal;

use crate::error::{Error, ErrorKind};

/// The control plane has no room for another stream, or its budget cannot carry the stream.
pub(super) fn refused(refusal: Refusal) -> Error {
    Error::new(ErrorKind::Refused, refusal.to_string())
}

/// The budget for rings and bells is spent.
pub(super) fn no_room() -> Error {
    let text = "the node's memory for clients is all in use; close some, or raise --max-memory";
    Error::new(ErrorKind::Refused, text)
}
