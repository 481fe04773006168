//! `gravicast manual`: man pages and completions, made from the same text as `--help`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A share folder, like /usr/local/share or ~/.local/share
    folder: PathBuf,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    write(&args.folder).with_context(|| format!("cannot write into {:?}", args.folder))
}

fn write(share: &Path) -> io::Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    clap_mangen::generate_to(Cli::command(), folder("man/man1")?)?;
    for (shell, place, name) in [
        (Shell::Bash, "bash-completion/completions", "gravicast"),
        (Shell::Fish, "fish/vendor_completions.d", "gravicast.fish"),
        (Shell::Zsh, "zsh/vendor-completions", "_gravicast"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "gravicast", &mut script);
        fs::write(folder(place)?.join(name), script)?;
    }
    Ok(())
}
