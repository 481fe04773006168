//! `gravicast manual`: man pages and completions, made from the same text as `--help`.

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// A share folder, like /usr/local/share or ~/.local/share
    folder: PathBuf,
}

/// `command` is the whole `gravicast` command, with its subcommands.
pub(super) fn run(args: &Args, command: Command) -> anyhow::Result<()> {
    write(&args.folder, &command).with_context(|| format!("cannot write into {:?}", args.folder))
}

fn write(share: &Path, command: &Command) -> io::Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    clap_mangen::generate_to(command.clone(), folder("man/man1")?)?;
    for (shell, place, name) in [
        (Shell::Bash, "bash-completion/completions", "gravicast"),
        (Shell::Fish, "fish/vendor_completions.d", "gravicast.fish"),
        (Shell::Zsh, "zsh/vendor-completions", "_gravicast"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command.clone(), "gravicast", &mut script);
        fs::write(folder(place)?.join(name), script)?;
    }
    Ok(())
}
