//! Waiting, for a bounded time, for something that its last owner is still letting go of.

use std::time::{Duration, Instant};

/// How long a killed node may take to give up its port and its interface. A guess: closing each
/// AF_XDP socket waits for an RCU grace period, some tens of milliseconds.
pub(crate) const EXIT_PATIENCE: Duration = Duration::from_secs(1);

const PAUSE: Duration = Duration::from_millis(20);

/// Repeats `attempt` while it fails in a way that is `passing`, for at most `patience`.
pub(crate) fn retry<T, E>(
    patience: Duration,
    passing: impl Fn(&E) -> bool,
    mut attempt: impl FnMut() -> Result<T, E>,
) -> Result<T, E> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if passing(&error) && start.elapsed() < patience => {
                std::thread::sleep(PAUSE)
            }
            result => return result,
        }
    }
}
