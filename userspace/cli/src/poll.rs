//! Asking whether one descriptor is ready.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// Whether a read of `source` would return at once, now or within `timeout`.
pub(crate) fn readable(source: impl AsFd, timeout: Duration) -> bool {
    ready(source, PollFlags::IN, timeout)
}

/// Waits up to `timeout` for room in `sink`.
pub(crate) fn await_room(sink: impl AsFd, timeout: Duration) {
    ready(sink, PollFlags::OUT, timeout);
}

/// Whether standard output is a pipe whose reader has gone.
pub(crate) fn output_closed() -> bool {
    ready(io::stdout(), PollFlags::empty(), Duration::ZERO)
}

fn ready(fd: impl AsFd, events: PollFlags, timeout: Duration) -> bool {
    let timeout = Timespec::try_from(timeout).ok();
    poll(&mut [PollFd::new(&fd, events)], timeout.as_ref()).is_ok_and(|count| count > 0)
}
