//! The list of releases, and the programs of a release or of today's tree.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, thread};

use crate::support::{Process, binary, command, eventually, in_workspace};

#[path = "0.1.0/library.rs"]
mod library_0_1_0;

/// Every release, oldest first.
pub(super) const RELEASES: &[Release] =
    &[Release { version: "0.1.0", library: library_0_1_0::run }];

pub(super) struct Release {
    /// Also the name of the release's folder of samples.
    pub(super) version: &'static str,
    /// The release's `library.rs`, compiled against today's crate.
    library: fn(&Path) -> gravicast::Result<()>,
}

impl Release {
    /// A path in the release's folder of samples.
    pub(super) fn path(&self, name: &str) -> PathBuf {
        in_workspace("tests/release").join(self.version).join(name)
    }

    /// The files in one subfolder of the samples, in order.
    pub(super) fn files(&self, subfolder: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.path(subfolder)).unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        assert!(!files.is_empty(), "release {} has no samples in {subfolder}", self.version);
        files.sort();
        files
    }
}

/// The programs of a release or of today's tree.
pub(super) struct Build {
    /// `today`, or the release's version.
    pub(super) name: &'static str,
    pub(super) binary: PathBuf,
    /// The release's `library.rs`, compiled against the release's crate.
    library: Option<PathBuf>,
}

impl Build {
    pub(super) fn today() -> Self {
        Self { name: "today", binary: binary(), library: None }
    }

    /// The release that `scripts/release-guard` has built, in the folder `GRAVICAST_TEST_RELEASE`.
    pub(super) fn released() -> (&'static Release, Self) {
        let folder = env::var_os("GRAVICAST_TEST_RELEASE").map(in_workspace);
        let folder = folder.expect("this test needs a release's binary; run scripts/release-guard");
        let release = RELEASES.iter().find(|release| folder.ends_with(release.version));
        let release =
            release.unwrap_or_else(|| panic!("add the release in {folder:?} to RELEASES"));
        let (binary, library) = (folder.join("gravicast"), Some(folder.join("library")));
        (release, Self { name: release.version, binary, library })
    }

    /// The binary, with arguments that are split at spaces.
    pub(super) fn command(&self, arguments: &str) -> Command {
        command(&self.binary, arguments)
    }

    /// Runs a release's `library.rs` on this build's crate, as a client of the node at `socket`.
    #[track_caller]
    pub(super) fn run_library(&self, release: &Release, socket: &Path) {
        match &self.library {
            Some(program) => Process::spawn(command(program, "").arg(socket)).finish(),
            None => {
                // With a broken local protocol a call may never return, and the test must still end.
                let (library, socket) = (release.library, socket.to_owned());
                let client = thread::spawn(move || library(&socket));
                eventually("the library's calls return", || client.is_finished());
                client.join().expect("the library's checks fail").unwrap();
            }
        }
    }
}

#[test]
fn every_folder_of_samples_is_a_listed_release() {
    for entry in fs::read_dir(in_workspace("tests/release")).unwrap() {
        let folder = entry.unwrap().path();
        let listed = RELEASES.iter().any(|release| folder.ends_with(release.version));
        assert_eq!(folder.join("commit").exists(), listed, "{folder:?}");
    }
}
