//! `gravicast keygen`: prints a new cluster key.

use std::io::{self, Write};

use anyhow::Context;

pub(super) fn run() -> anyhow::Result<()> {
    writeln!(io::stdout(), "{}", gravicast::generate_key()?).context("cannot write the key")
}
