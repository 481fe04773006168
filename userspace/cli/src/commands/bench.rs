//! `gravicast bench pub|sub`: load and measurement, for a user's own hosts.
//!
//! A message is the wall-clock time at which it was due, then bytes that follow from its sequence
//! number. So latency includes any wait to be sent, and is as good as the hosts' clocks agree.

use std::collections::HashMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use anyhow::ensure;
use gravicast::{Event, MESSAGE_BYTES_MAX, Message, PublisherId, Share};
use gravicast_proto::{Pattern, StreamName};
use gravicast_text::units;
use hdrhistogram::Histogram;
use serde_json::{Value, json};

use super::connect::connect;
use crate::pacer::Pacer;
use crate::stop::{self, CHECK_PERIOD};

const STAMP_BYTES: usize = size_of::<u64>();

/// Messages between two looks at the clock, when there is no rate.
const UNPACED_BATCH: usize = 64;

/// A subscriber takes this much silence for the end of the run.
const SILENCE: Duration = Duration::from_secs(3);

#[derive(Debug, clap::Subcommand)]
pub(super) enum Args {
    /// Publish test messages for a time
    Pub(Load),
    /// Check and time test messages until they stop coming
    Sub(Measure),
}

#[derive(Debug, clap::Args)]
pub(super) struct Load {
    /// The stream's name
    stream: StreamName,
    /// The size of a message
    #[arg(long, default_value = "64", value_parser = size)]
    size: usize,
    /// Messages a second [default: as fast as the group can take]
    #[arg(long, value_name = "N", value_parser = units::rate)]
    rate: Option<f64>,
    /// How long to publish
    #[arg(long, default_value = "10s", value_parser = units::duration)]
    duration: Duration,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Debug, clap::Args)]
pub(super) struct Measure {
    /// A stream's name, or a wildcard
    stream: Pattern,
    /// The fraction of the messages to get
    #[arg(long, default_value = "100%")]
    share: Share,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args, socket: Option<&Path>) -> anyhow::Result<()> {
    stop::on_signals()?;
    match args {
        Args::Pub(args) => load(args, socket),
        Args::Sub(args) => measure(args, socket),
    }
}

fn load(args: &Load, socket: Option<&Path>) -> anyhow::Result<()> {
    let node = connect(socket)?;
    let mut publisher = node.publisher(args.stream.as_str())?;
    publisher.flush()?;
    let (start, start_nanos) = (Instant::now(), wall_nanos());
    let mut pacer = args.rate.map(|rate| Pacer::strict(rate, start));
    let mut message = vec![0; args.size];
    let mut sent = 0;
    while start.elapsed() < args.duration && !stop::requested() {
        let count = pacer.as_mut().map_or(UNPACED_BATCH, Pacer::wait);
        let now_nanos = wall_nanos();
        for _ in 0..count {
            let due =
                args.rate.map_or(now_nanos, |rate| start_nanos + (sent as f64 * 1e9 / rate) as u64);
            message[..STAMP_BYTES].copy_from_slice(&due.to_le_bytes());
            message[STAMP_BYTES..].fill(filler(sent));
            publisher.send(&message)?;
            sent += 1;
        }
    }
    publisher.flush()?;
    print(&throughput(sent, sent * args.size as u64, start.elapsed()), args.json)
}

fn measure(args: &Measure, socket: Option<&Path>) -> anyhow::Result<()> {
    let node = connect(socket)?;
    let mut subscriber = node.subscribe(args.stream.as_str(), args.share)?;
    let mut seen = Seen::new()?;
    let mut span: Option<(Instant, Instant)> = None;
    while span.is_none_or(|(_, last)| last.elapsed() < SILENCE) && !stop::requested() {
        let batch = subscriber.recv_batch(CHECK_PERIOD)?;
        if !batch.is_empty() {
            let (now, now_nanos) = (Instant::now(), wall_nanos());
            span = Some((span.map_or(now, |(first, _)| first), now));
            for event in batch {
                if let Event::Message(message) = event {
                    seen.check(message, now_nanos);
                }
            }
        }
    }
    let elapsed = span.map_or(Duration::ZERO, |(first, last)| last - first);
    let mut figures = throughput(seen.latency_micros.len(), seen.bytes, elapsed);
    let millis = |quantile| json!(seen.latency_micros.value_at_quantile(quantile) as f64 / 1e3);
    figures.extend([
        ("missed", json!(subscriber.missed())),
        ("wrong", json!(seen.wrong)),
        ("p50_ms", millis(0.5)),
        ("p99_ms", millis(0.99)),
        ("p999_ms", millis(0.999)),
        ("max_ms", millis(1.0)),
    ]);
    print(&figures, args.json)?;
    if seen.early > 0 {
        crate::exit::note("messages came before they were due; the hosts' clocks disagree");
    }
    ensure!(seen.wrong == 0, "some messages were wrong; does only `bench pub` use this stream?");
    Ok(())
}

/// What a subscriber has found so far.
struct Seen {
    latency_micros: Histogram<u64>,
    bytes: u64,
    /// Messages that were repeated, altered or out of order.
    wrong: u64,
    /// Messages that came before they were due, which only a wrong clock explains.
    early: u64,
    /// The last message's publisher, and the lowest sequence number that may come next from it.
    current: Option<(PublisherId, u64)>,
    /// The same for each other publisher. Keeping the last apart saves a look-up for each message.
    others: HashMap<PublisherId, u64>,
}

impl Seen {
    fn new() -> anyhow::Result<Self> {
        const HOUR_MICROS: u64 = 3_600_000_000;
        let latency_micros = Histogram::new_with_max(HOUR_MICROS, 3)?;
        Ok(Self {
            latency_micros,
            bytes: 0,
            wrong: 0,
            early: 0,
            current: None,
            others: HashMap::new(),
        })
    }

    fn check(&mut self, message: Message<'_>, now_nanos: u64) {
        let (publisher, sequence) = (message.publisher(), message.sequence());
        let least = match self.current.replace((publisher, sequence + 1)) {
            Some((last, least)) if last == publisher => least,
            other => {
                self.others.extend(other);
                self.others.get(&publisher).copied().unwrap_or(0)
            }
        };
        // With no early exit, the compiler compares many bytes at a time.
        let intact =
            |rest: &[u8]| rest.iter().fold(0, |odd, byte| odd | byte ^ filler(sequence)) == 0;
        match message.payload().split_first_chunk() {
            Some((stamp, rest)) if sequence >= least && intact(rest) => {
                let due_nanos = u64::from_le_bytes(*stamp);
                self.early += u64::from(due_nanos > now_nanos);
                self.latency_micros.saturating_record(now_nanos.saturating_sub(due_nanos) / 1_000);
                self.bytes += message.payload().len() as u64;
            }
            _ => self.wrong += 1,
        }
    }
}

fn filler(sequence: u64) -> u8 {
    (sequence % 251) as u8
}

fn wall_nanos() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

fn throughput(messages: u64, bytes: u64, elapsed: Duration) -> Vec<(&'static str, Value)> {
    let seconds = elapsed.as_secs_f64();
    let rate = |count: u64| (seconds > 0.0).then(|| (count as f64 / seconds).round() as u64);
    vec![
        ("messages", json!(messages)),
        ("seconds", json!((seconds * 1e3).round() / 1e3)),
        ("messages_per_second", json!(rate(messages))),
        ("payload_bits_per_second", json!(rate(bytes * 8))),
    ]
}

fn print(figures: &[(&str, Value)], json: bool) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", Value::from_iter(figures.to_vec()))?);
    }
    for (name, value) in figures {
        writeln!(out, "{:<24}{:>12}", name.replace('_', " "), value.to_string())?;
    }
    Ok(())
}

fn size(text: &str) -> Result<usize, String> {
    let bytes = usize::try_from(units::bytes(text)?).ok();
    let fitting = bytes.filter(|bytes| (STAMP_BYTES..=MESSAGE_BYTES_MAX).contains(bytes));
    fitting.ok_or_else(|| "a test message has from 8 bytes to 1MiB".into())
}
