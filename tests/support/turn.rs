//! Keeps tests with heavy traffic from starving each other, and the rest.
//!
//! A turn belongs to a test's thread, and ends with it.

use std::cell::OnceCell;
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

static MACHINE: RwLock<()> = RwLock::new(());

enum Turn {
    Shared { _guard: RwLockReadGuard<'static, ()> },
    Alone { _guard: RwLockWriteGuard<'static, ()> },
}

thread_local!(static TURN: OnceCell<Turn> = const { OnceCell::new() });

/// Waits until no other test runs a cluster, and keeps it so. Call it first.
pub(crate) fn run_alone() {
    take(|| Turn::Alone { _guard: MACHINE.write().unwrap_or_else(PoisonError::into_inner) });
}

/// Waits until no test runs alone. A cluster does this for its test.
pub(crate) fn run_with_others() {
    take(|| Turn::Shared { _guard: MACHINE.read().unwrap_or_else(PoisonError::into_inner) });
}

fn take(turn: impl FnOnce() -> Turn) {
    TURN.with(|held| _ = held.get_or_init(turn));
}
