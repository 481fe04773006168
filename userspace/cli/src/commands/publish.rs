//! `gravicast pub`: a message for each line of a file, or for each datagram at a port.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use gravicast::{MESSAGE_BYTES_MAX, Node, Publisher};
use gravicast_cli::config::StreamSettings;
use gravicast_proto::StreamName;
use gravicast_text::units;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::bridge::{self, Inlet};
use crate::exit::note;
use crate::lines::{Line, LineReader};
use crate::pace::Pace;
use crate::poll;
use crate::stop::{self, PATIENCE};
use crate::tally::{Losses, Tally, counted};

/// Oversize lines are named up to here, and then only counted.
const NAMED_LINES_MAX: u64 = 10;

/// Lines between two updates of the progress bar, at full speed.
const PROGRESS_LINES: u64 = 4096;

/// Datagrams taken in one go. The default receive buffer holds fewer, so a last go empties it.
const DATAGRAMS_MAX: usize = 1 << 14;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The stream's name, like grid.pmu
    stream: StreamName,
    /// The file to read [default: standard input]
    file: Option<PathBuf>,
    /// Messages a second [default: as fast as the group can take]
    #[arg(long, value_name = "N", value_parser = units::rate, allow_negative_numbers = true)]
    rate: Option<f64>,
    /// Publish the datagrams that arrive here, in place of lines
    #[arg(long, value_name = "udp://IP:PORT", value_parser = bridge::address)]
    #[arg(conflicts_with = "file")]
    from: Option<SocketAddr>,
    #[command(flatten)]
    settings: StreamSettings,
}

pub(super) fn run(args: &Args, socket: Option<&Path>) -> anyhow::Result<()> {
    stop::on_signals()?;
    // The input comes first, so that datagrams queue while the stream's members are found.
    match args.from {
        Some(address) => datagrams(Inlet::bind(address)?, Sender::join(args, socket)?),
        None => lines(open(args.file.as_deref())?, Sender::join(args, socket)?),
    }
}

fn open(path: Option<&Path>) -> anyhow::Result<File> {
    let Some(path) = path.filter(|&path| path != "-") else {
        return Ok(io::stdin().as_fd().try_clone_to_owned()?.into());
    };
    let file = File::open(path).with_context(|| format!("cannot read {path:?}"))?;
    ensure!(!file.metadata()?.is_dir(), "{path:?} is a folder; name a file");
    Ok(file)
}

fn lines(mut input: File, mut sender: Sender) -> anyhow::Result<()> {
    let bar = progress_bar(&input)?;
    let mut reader = LineReader::new(MESSAGE_BYTES_MAX);
    let (mut number, mut oversize) = (0, 0);
    'input: while sender.wait_for(&input)? {
        let bytes = match reader.fill(&mut input) {
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => continue,
            read => read.context("cannot read the input")?,
        };
        for line in reader.lines() {
            number += 1;
            match line {
                Line::Whole(message) if !sender.send(message)? => break 'input,
                Line::Whole(_) => {}
                Line::Oversize => {
                    oversize += 1;
                    if oversize <= NAMED_LINES_MAX {
                        bar.suspend(|| note(format!("line {number} is over 1 MiB; left out")));
                    }
                }
            }
            if number % PROGRESS_LINES == 0 || sender.tick_is_spent() {
                bar.set_position(sender.tally.bytes + number);
            }
        }
        if bytes == 0 {
            break;
        }
    }
    flush(&mut sender.publisher)?;
    drop(bar);
    sender.tally.summarize("published");
    let left_out = counted(oversize, "line");
    ensure!(oversize == 0, "left out {left_out} over the limit of a message; split what is larger");
    Ok(())
}

/// A bar that shows only for a regular file, and only on a terminal.
fn progress_bar(input: &File) -> anyhow::Result<ProgressBar> {
    let about = input.metadata()?;
    if !about.is_file() {
        return Ok(ProgressBar::hidden());
    }
    let template = "{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left";
    let bar = ProgressBar::new(about.len()).with_style(ProgressStyle::with_template(template)?);
    Ok(bar.with_finish(ProgressFinish::AndClear))
}

fn datagrams(mut inlet: Inlet, mut sender: Sender) -> anyhow::Result<()> {
    let mut dropped = Losses::new("the input's receive buffer was full: dropped", "datagram");
    // Taken from the socket, but not published because of a signal.
    let mut unsent = 0;
    loop {
        let last = !sender.wait_briefly_for(&inlet)?;
        for _ in 0..DATAGRAMS_MAX {
            let Some(datagram) = inlet.receive()? else { break };
            unsent += u64::from(!sender.send(datagram)?);
            if sender.tick_is_spent() && !last {
                break;
            }
        }
        if last {
            break;
        }
        dropped.poll(|| inlet.kernel_drops());
    }
    flush(&mut sender.publisher)?;
    let accepted = counted(sender.tally.messages, "datagram");
    match inlet.kernel_drops() {
        Some(drops) => note(format!("accepted {accepted}, dropped {}", drops + unsent)),
        None => note(format!("accepted {accepted}; without /proc, drops cannot be counted")),
    }
    Ok(())
}

/// Flushes, unless a signal comes first. What was sent goes out either way.
fn flush(publisher: &mut Publisher) -> gravicast::Result<()> {
    while !publisher.flush_timeout(PATIENCE)? && !stop::requested() {}
    Ok(())
}

/// A publisher that keeps to `--rate`, and that a signal can interrupt.
struct Sender {
    publisher: Publisher,
    node: Node,
    pace: Option<Pace>,
    /// Messages that are due already.
    allowed: usize,
    tally: Tally,
}

impl Sender {
    fn join(args: &Args, socket: Option<&Path>) -> anyhow::Result<Self> {
        let node = super::connect(socket)?;
        let mut publisher = node.publisher_with(args.stream.as_str(), args.settings.options())?;
        // The clock of `--rate` starts once the members are known.
        flush(&mut publisher)?;
        let pace = args.rate.map(|rate| Pace::new(rate, Instant::now()));
        Ok(Self { publisher, node, pace, allowed: 0, tally: Tally::default() })
    }

    /// Sends a message. False means that a signal came first.
    fn send(&mut self, message: &[u8]) -> gravicast::Result<bool> {
        if let Some(pace) = &mut self.pace {
            if self.allowed == 0 {
                self.allowed = pace.wait();
            }
            let Some(left) = self.allowed.checked_sub(1) else { return Ok(false) };
            self.allowed = left;
        }
        while !self.publisher.try_send(message)? {
            if stop::requested() {
                return Ok(false);
            } else if self.publisher.send_timeout(message, PATIENCE)? {
                break;
            }
        }
        self.tally.count(message.len());
        Ok(true)
    }

    /// Whether the next message must wait for its turn.
    fn tick_is_spent(&self) -> bool {
        self.pace.is_some() && self.allowed == 0
    }

    /// Waits for input. False means that a signal came.
    fn wait_for(&mut self, input: impl AsFd) -> anyhow::Result<bool> {
        while self.wait_briefly_for(&input)? {
            if poll::readable(&input, Duration::ZERO) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The same, but for no longer than [`PATIENCE`].
    fn wait_briefly_for(&mut self, input: impl AsFd) -> anyhow::Result<bool> {
        let asked = Instant::now();
        if !poll::readable(input, PATIENCE) {
            ensure!(self.node.is_running(), "the node has stopped; start it and publish again");
        }
        if let Some(pace) = &mut self.pace {
            pace.forgo(Instant::now(), asked.elapsed());
        }
        Ok(!stop::requested())
    }
}
