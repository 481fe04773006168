//! What `pub` and `sub` tell a person on standard error: losses as they happen, and a summary.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanCount};

use crate::exit::note;

/// The shortest time between two reports. Losses come in floods, and a log should not.
const TELL_EVERY: Duration = Duration::from_secs(1);

/// `1 line`, or `2 lines`.
pub(crate) fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// The messages that went through, timed from the first.
#[derive(Default)]
pub(crate) struct Tally {
    messages: u64,
    bytes: u64,
    first_at: Option<Instant>,
}

impl Tally {
    #[inline]
    pub(crate) fn count(&mut self, bytes: usize) {
        self.first_at.get_or_insert_with(Instant::now);
        self.messages += 1;
        self.bytes += bytes as u64;
    }

    pub(crate) fn messages(&self) -> u64 {
        self.messages
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Prints the totals, if standard error is a terminal.
    pub(crate) fn summarize(&self, verb: &str) {
        if io::stderr().is_terminal() {
            let seconds = self.first_at.map_or(0.0, |first| first.elapsed().as_secs_f64());
            let (messages, bytes) = (HumanCount(self.messages), HumanBytes(self.bytes));
            let plural = if self.messages == 1 { "" } else { "s" };
            note(format!("{verb} {messages} message{plural} ({bytes}) in {seconds:.1} s"));
        }
    }
}

/// A count of losses, told at most once a second. The lines add up to the total.
pub(crate) struct Losses {
    what: &'static str,
    thing: &'static str,
    told: u64,
    looked_at: Option<Instant>,
}

impl Losses {
    /// Each line is `what`, a number and `thing`, as in `missed 3 messages`.
    pub(crate) fn new(what: &'static str, thing: &'static str) -> Self {
        Self { what, thing, told: 0, looked_at: None }
    }

    /// If a second has passed since the last look, asks for the total and reports the new losses.
    pub(crate) fn poll(&mut self, total: impl FnOnce() -> Option<u64>) {
        if self.looked_at.is_none_or(|then| then.elapsed() >= TELL_EVERY) {
            self.looked_at = Some(Instant::now());
            self.tell(total().unwrap_or(self.told));
        }
    }

    /// Reports the losses in `total` that have not been reported yet.
    pub(crate) fn tell(&mut self, total: u64) {
        if total > self.told {
            note(format!("{} {}", self.what, counted(total - self.told, self.thing)));
            self.told = total;
        }
    }
}
