//! Ends a client quietly on SIGINT or SIGTERM.
//!
//! A command looks at [`requested`] between waits of at most [`CHECK_PERIOD`], and ends in good
//! order. A command that is stuck, say in a write to a pipe that nobody reads, is ended after
//! [`GRACE`].

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

/// The longest that a command waits without checking for a signal: too short to notice.
pub(crate) const CHECK_PERIOD: Duration = Duration::from_millis(100);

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
