//! Where a node's socket is, unless a path is given.

use std::env;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::process::geteuid;

const SYSTEM_SOCKET: &str = "/run/gravicast/node.sock";

/// Where this user's node listens.
pub(crate) fn for_node() -> PathBuf {
    from_environment().unwrap_or_else(|| {
        // A service's user is given the system's directory.
        if geteuid().is_root() || Path::new(SYSTEM_SOCKET).parent().is_some_and(is_own) {
            return SYSTEM_SOCKET.into();
        }
        runtime_directory().unwrap_or_else(temporary_directory).join("node.sock")
    })
}

/// The paths that a client tries, in order.
pub(crate) fn for_client() -> Vec<PathBuf> {
    if let Some(path) = from_environment() {
        return vec![path];
    }
    // The node may have been started from a login session and the client not, or the reverse.
    let directories = runtime_directory().into_iter().chain([temporary_directory()]);
    let own = directories.filter(|directory| !geteuid().is_root() && is_own(directory));
    own.map(|directory| directory.join("node.sock")).chain([SYSTEM_SOCKET.into()]).collect()
}

/// Any user can create this directory, so it is used only if [this user owns it](is_own).
pub(super) fn temporary_directory() -> PathBuf {
    format!("/tmp/gravicast-{}", geteuid().as_raw()).into()
}

pub(super) fn is_own(directory: &Path) -> bool {
    let metadata = directory.symlink_metadata();
    metadata.is_ok_and(|metadata| metadata.is_dir() && metadata.uid() == geteuid().as_raw())
}

fn from_environment() -> Option<PathBuf> {
    env::var_os("GRAVICAST_SOCKET").filter(|path| !path.is_empty()).map(PathBuf::from)
}

fn runtime_directory() -> Option<PathBuf> {
    let directory = PathBuf::from(env::var_os("XDG_RUNTIME_DIR")?);
    is_own(&directory).then(|| directory.join("gravicast"))
}
