//! A child process that is talked to in lines, and that never outlives its handle.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

pub(crate) struct Process {
    child: Child,
    lines: Receiver<String>,
}

impl Process {
    /// Starts a process whose output is read with [`Self::line`].
    pub(crate) fn spawn(command: &mut Command) -> Result<Self> {
        let mut child = start(command.stdout(Stdio::piped()))?;
        let output = child.stdout.take().context("no standard output")?;
        Ok(Self { child, lines: lines_of(output) })
    }

    /// The same, with its standard error among the lines.
    pub(crate) fn spawn_merged(mut command: Command) -> Result<Self> {
        let (output, input) = io::pipe()?;
        let child = start(command.stderr(input.try_clone()?).stdout(input))?;
        Ok(Self { child, lines: lines_of(output) })
    }

    pub(crate) fn spawn_into(command: &mut Command, output: File) -> Result<Self> {
        Ok(Self { child: start(command.stdout(output))?, lines: lines_of(io::empty()) })
    }

    pub(crate) fn tell(&mut self, line: &str) -> Result<()> {
        let input = self.child.stdin.as_mut().context("no standard input")?;
        input.write_all(format!("{line}\n").as_bytes()).context("a process exited early")
    }

    /// The next line that starts with `prefix`.
    pub(crate) fn line(&self, prefix: &str, deadline: Instant) -> Result<String> {
        loop {
            match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) if line.starts_with(prefix) => return Ok(line),
                Ok(_) => {}
                Err(RecvTimeoutError::Timeout) => bail!("hung"),
                Err(RecvTimeoutError::Disconnected) => bail!("exited early"),
            }
        }
    }

    /// The CPU time of its living threads, in user space and in the kernel.
    pub(crate) fn cpu_ns(&self) -> u64 {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).into_iter().flatten();
        let thread_ns = |thread: fs::DirEntry| {
            let text = fs::read_to_string(thread.path().join("schedstat")).ok()?;
            text.split(' ').next()?.parse::<u64>().ok()
        };
        threads.flatten().filter_map(thread_ns).sum()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Both fail only if the process is already gone.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn start(command: &mut Command) -> Result<Child> {
    command.stdin(Stdio::piped()).spawn().with_context(|| format!("cannot run {command:?}"))
}

fn lines_of(output: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = mpsc::channel();
    let mut lines = BufReader::new(output).lines().map_while(Result::ok);
    thread::spawn(move || lines.try_for_each(|line| sender.send(line)));
    receiver
}

/// Kills all at once, so that none lives to complain that another has gone.
pub(crate) fn kill_all<'a>(processes: impl IntoIterator<Item = &'a mut Process>) {
    for process in processes {
        let _ = process.child.kill();
    }
}

/// Runs a short command for its output.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {}", errors.trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Whether `condition` came true before the deadline.
pub(crate) fn wait_until(deadline: Instant, mut condition: impl FnMut() -> bool) -> bool {
    while !condition() {
        if Instant::now() > deadline {
            return false;
        }
        thread::sleep(Duration::from_millis(2));
    }
    true
}
