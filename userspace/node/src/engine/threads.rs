//! Starting a node's threads.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use rustix::thread::{CpuSet, sched_setaffinity};

use crate::error::{Error, Result};

pub(super) fn spawn(name: String, run: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    thread::Builder::new().name(name).spawn(run).map_err(Error::system("start a thread"))
}

/// Starts a thread on `cpu`, if one is given. Where that CPU cannot be had, `run` is never called.
pub(super) fn spawn_pinned(
    name: String,
    cpu: Option<usize>,
    run: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>> {
    let (report, pinned) = mpsc::channel();
    let thread = spawn(name, move || {
        let outcome = cpu.map_or(Ok(()), pin);
        let go = outcome.is_ok();
        if report.send(outcome).is_ok() && go {
            drop(report);
            run();
        }
    })?;
    match pinned.recv().unwrap_or_else(|_| Err(Error::stopped())) {
        Ok(()) => Ok(thread),
        Err(error) => {
            let _ = thread.join();
            Err(error)
        }
    }
}

fn pin(cpu: usize) -> Result<()> {
    let mut set = CpuSet::new();
    if cpu < CpuSet::MAX_CPU {
        set.set(cpu);
    }
    sched_setaffinity(None, &set).map_err(|_| {
        Error::invalid(format!(
            "the node cannot run on CPU {cpu}; give --cpus some that `lscpu` lists"
        ))
    })
}
