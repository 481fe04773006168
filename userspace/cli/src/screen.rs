//! The little of a terminal that `top` and `demo` need.

use std::io::{self, Write};
use std::time::Duration;

use rustix::termios::{self, LocalModes, OptionalActions, Termios};

use crate::poll;

const ERASE_LINE: &str = "\x1b[2K";
const ERASE_BELOW: &str = "\x1b[J";
const HOME: &str = "\x1b[H";
/// The alternate screen, with no cursor.
const ENTER: &str = "\x1b[?1049h\x1b[?25l";
const LEAVE: &str = "\x1b[?25h\x1b[?1049l";

/// The columns and rows of standard output, if it is a terminal that can move its cursor.
pub(crate) fn size() -> Option<(usize, usize)> {
    let size = termios::tcgetwinsize(io::stdout()).ok()?;
    let capable = std::env::var_os("TERM").is_none_or(|term| term != "dumb");
    // A serial line reports no size.
    let or = |told: u16, usual| if told == 0 { usual } else { usize::from(told) };
    capable.then(|| (or(size.ws_col, 80), or(size.ws_row, 24)))
}

/// Draws `lines` over the `drawn` lines above the cursor.
pub(crate) fn redraw(drawn: usize, lines: &[String], width: usize) -> io::Result<()> {
    let up = if drawn > 0 { format!("\x1b[{drawn}F") } else { String::new() };
    put(&format!("{up}{}\n", erasing(lines, width)))
}

/// The whole terminal, which is given back as it was on drop.
pub(crate) struct FullScreen {
    /// The keyboard's old settings, if standard input is one.
    keyboard: Option<Termios>,
}

impl FullScreen {
    pub(crate) fn enter() -> io::Result<Self> {
        let screen = Self { keyboard: termios::tcgetattr(io::stdin()).ok() };
        if let Some(mut keys) = screen.keyboard.clone() {
            keys.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
            termios::tcsetattr(io::stdin(), OptionalActions::Now, &keys)?;
        }
        put(ENTER).map(|()| screen)
    }

    pub(crate) fn draw(&self, lines: &[String], (width, height): (usize, usize)) -> io::Result<()> {
        let shown = &lines[..lines.len().min(height)];
        // Erasing from the last column of a full line would take its last character.
        let below = if shown.len() < height { format!("\n{ERASE_BELOW}") } else { String::new() };
        put(&format!("{HOME}{}{below}", erasing(shown, width)))
    }

    /// Waits up to `timeout`, and tells whether `q` or Ctrl-C was pressed.
    pub(crate) fn quit_within(&self, timeout: Duration) -> bool {
        if self.keyboard.is_none() {
            std::thread::sleep(timeout);
            return false;
        }
        let mut key = [0];
        poll::readable(io::stdin(), timeout)
            && (rustix::io::read(io::stdin(), &mut key) != Ok(1) || b"qQ\x03".contains(&key[0]))
    }
}

impl Drop for FullScreen {
    fn drop(&mut self) {
        let _ = put(LEAVE);
        if let Some(keyboard) = &self.keyboard {
            let _ = termios::tcsetattr(io::stdin(), OptionalActions::Flush, keyboard);
        }
    }
}

fn erasing(lines: &[String], width: usize) -> String {
    lines.iter().map(|line| format!("{ERASE_LINE}{line:.width$}")).collect::<Vec<_>>().join("\n")
}

fn put(text: &str) -> io::Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush())
}
