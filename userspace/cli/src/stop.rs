//! Ends a client quietly on SIGINT or SIGTERM.
//!
//! A command looks at [`requested`] between waits of at most [`PATIENCE`], and ends in good order.
//! One that is stuck, say in a write to a pipe that nobody reads, is ended for it.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// The longest that a command waits without looking up: too short for a person to notice.
pub(crate) const PATIENCE: Duration = Duration::from_millis(100);

/// How long a command has to end by itself.
const GRACE: Duration = Duration::from_secs(2);

static REQUESTED: AtomicBool = AtomicBool::new(false);

/// Starts to listen for the signals.
pub(crate) fn on_signals() -> io::Result<()> {
    let mut signals = Signals::new([SIGINT, SIGTERM])?;
    thread::Builder::new().name("signals".into()).spawn(move || {
        signals.forever().next();
        REQUESTED.store(true, Relaxed);
        thread::sleep(GRACE);
        signal_hook::low_level::exit(0);
    })?;
    Ok(())
}

/// Whether a signal has come.
pub(crate) fn requested() -> bool {
    REQUESTED.load(Relaxed)
}

/// Whether a read of `source` would return at once, now or within `timeout`.
pub(crate) fn readable(source: impl AsFd, timeout: Duration) -> bool {
    ready(source, PollFlags::IN, timeout)
}

/// Waits a while for room in `sink`.
pub(crate) fn await_room(sink: impl AsFd) {
    ready(sink, PollFlags::OUT, PATIENCE);
}

/// Whether standard output is a pipe whose reader has gone.
pub(crate) fn output_closed() -> bool {
    ready(io::stdout(), PollFlags::empty(), Duration::ZERO)
}

fn ready(fd: impl AsFd, events: PollFlags, timeout: Duration) -> bool {
    let timeout = Timespec::try_from(timeout).ok();
    poll(&mut [PollFd::new(&fd, events)], timeout.as_ref()).is_ok_and(|count| count > 0)
}
