//! `gravicast demo`: a publisher and four subscribers, each on a real node of its own.
//!
//! A subscriber's observed share is what it has read over what was published. The demo counts both
//! itself; it does not ask the nodes.

use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::ensure;
use gravicast::{Node, Publisher, Share, Subscriber};
use indicatif::HumanCount;

use crate::exit::wrong_call;
use crate::pacer::Pacer;
use crate::{report, screen, stop, table};

const STREAM: &str = "demo.readings";
const PERCENTS: [u32; 4] = [100, 75, 50, 25];

/// Gentle enough for a debug build. Shares are drawn by the rumor, and on a busy host messages
/// bunch into full rumors, so the run has to fill a few thousand rumors.
const MESSAGES_A_SECOND: u64 = 5_000;
const SECONDS: u64 = 9;

/// Time for the last messages to be repaired.
const LINGER: Duration = Duration::from_secs(1);

/// How long the nodes may take to find each other.
const JOIN_WITHIN: Duration = Duration::from_secs(20);

const BAR_CELLS: usize = 20;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Use the running nodes at these sockets; the first one publishes
    #[arg(long, hide = true, value_delimiter = ',', value_name = "S1,S2,...")]
    sockets: Vec<PathBuf>,
}

pub(super) fn run(args: &Args) -> anyhow::Result<()> {
    stop::on_signals()?;
    let nodes = match args.sockets.len() {
        0 => start_nodes()?,
        1 => return Err(wrong_call("--sockets needs a publisher's node and a subscriber's")),
        _ => args.sockets.iter().map(Node::connect).collect::<Result<_, _>>()?,
    };
    let mut demo = Demo::join(&nodes)?;
    let mut display = Display { width: screen::size().map(|(width, _)| width), drawn: 0 };
    display.introduce(&nodes[0], &demo)?;

    let start = Instant::now();
    let mut pacer = Pacer::new(MESSAGES_A_SECOND as f64, start);
    let period = Duration::from_millis(if display.width.is_some() { 100 } else { 1_000 });
    let (mut next_frame, mut end) = (start + period, None);
    while end.is_none_or(|end| Instant::now() < end) {
        let due = pacer.wait() as u64;
        if due == 0 {
            return Ok(());
        }
        demo.receivers.iter_mut().try_for_each(Receiver::read)?;
        if Instant::now() >= next_frame && end.is_none() {
            display.progress(&demo, start.elapsed())?;
            next_frame += period;
        }
        if !demo.publish(due)? {
            end.get_or_insert(Instant::now() + LINGER);
        }
    }
    display.conclude(&demo)
}

fn start_nodes() -> gravicast::Result<Vec<Node>> {
    let builder = Node::builder().listen((Ipv4Addr::LOCALHOST, 0).into());
    let mut nodes = vec![builder.clone().start()?];
    for _ in PERCENTS {
        nodes.push(builder.clone().join(nodes[0].address()).start()?);
    }
    Ok(nodes)
}

struct Demo<'a> {
    publisher: Publisher,
    published: u64,
    receivers: Vec<Receiver<'a>>,
}

impl<'a> Demo<'a> {
    fn join(nodes: &'a [Node]) -> anyhow::Result<Self> {
        let mut receivers = Vec::new();
        for (node, &percent) in nodes[1..].iter().zip(PERCENTS.iter().cycle()) {
            let target = Share::percent(percent)?;
            let subscriber = node.subscribe(STREAM, target)?;
            receivers.push(Receiver { node, subscriber, target, received: 0, next: 0 });
        }
        receivers.sort_by_key(|receiver| std::cmp::Reverse(receiver.target));
        let publisher = nodes[0].publisher(STREAM)?;
        let asked = Instant::now();
        while (counts(&nodes[0])?.members as usize) < nodes.len() && !stop::requested() {
            ensure!(asked.elapsed() < JOIN_WITHIN, "the nodes did not meet; is UDP filtered here?");
            std::thread::sleep(stop::CHECK_PERIOD);
        }
        Ok(Self { publisher, published: 0, receivers })
    }

    /// Publishes up to `due` readings. False means that the last reading has been published.
    fn publish(&mut self, due: u64) -> gravicast::Result<bool> {
        let total = MESSAGES_A_SECOND * SECONDS;
        for sequence in self.published..total.min(self.published + due) {
            self.publisher.send(reading(sequence).as_bytes())?;
            self.published += 1;
        }
        Ok(self.published < total)
    }

    fn observed(&self, receiver: &Receiver<'_>) -> f64 {
        receiver.received as f64 / self.published.max(1) as f64
    }

    fn table(&self) -> gravicast::Result<Vec<String>> {
        let mut rows = Vec::new();
        for receiver in &self.receivers {
            let observed = self.observed(receiver);
            let cells = (observed * BAR_CELLS as f64).round() as usize;
            rows.push([
                receiver.node.address().to_string(),
                format!("[{:.<BAR_CELLS$}]", "#".repeat(cells)),
                receiver.target.to_string(),
                format!("{:.1}%", observed * 100.0),
                HumanCount(receiver.received).to_string(),
                HumanCount(counts(receiver.node)?.repaired).to_string(),
            ]);
        }
        let header = ["SUBSCRIBER", "", "TARGET", "OBSERVED", "RECEIVED", "REPAIRED"];
        Ok(table::lines(header, 2, rows, usize::MAX))
    }
}

/// One subscriber, with its node and what it has received.
struct Receiver<'a> {
    node: &'a Node,
    subscriber: Subscriber,
    target: Share,
    received: u64,
    /// The least sequence number that may come next.
    next: u64,
}

impl Receiver<'_> {
    fn read(&mut self) -> anyhow::Result<()> {
        while let Some(message) = self.subscriber.try_recv()? {
            let sequence = message.sequence();
            let sound = sequence >= self.next && message.payload() == reading(sequence).as_bytes();
            ensure!(sound, "message {sequence} came repeated, altered or out of order");
            (self.received, self.next) = (self.received + 1, sequence + 1);
        }
        Ok(())
    }
}

/// A made-up measurement of the power grid.
fn reading(sequence: u64) -> String {
    let swing = (sequence as f64 / 300.0).sin();
    let (hertz, volts, amperes) = (50.0 + swing / 20.0, 230.0 + swing, 412.0 - 9.0 * swing);
    let phases = ["a", "b", "c"].map(|phase| format!("v{phase}={volts:.3},i{phase}={amperes:.3}"));
    format!("pmu,site=north,feeder=12 sequence={sequence}i,f={hertz:.4},{}", phases.join(","))
}

fn counts(node: &Node) -> gravicast::Result<gravicast::status::Stream> {
    Ok(node.status()?.streams.into_iter().find(|stream| stream.name == STREAM).unwrap_or_default())
}

/// On a terminal, a table that is drawn over and over. Elsewhere, a line a second and then the
/// table.
struct Display {
    /// The terminal's width; `None` if the output is not a terminal.
    width: Option<usize>,
    /// How many lines the last table took.
    drawn: usize,
}

impl Display {
    fn introduce(&self, publisher: &Node, demo: &Demo<'_>) -> anyhow::Result<()> {
        let mut out = io::stdout().lock();
        let (io, nodes) = (report::io(&publisher.status()?), demo.receivers.len() + 1);
        writeln!(out, "{nodes} nodes on {io} each.")?;
        let (address, rate) = (publisher.address(), HumanCount(MESSAGES_A_SECOND));
        writeln!(
            out,
            "{address} publishes {rate} messages a second; the others ask for shares.\n"
        )?;
        if self.width.is_none() {
            let targets = demo.receivers.iter().map(|receiver| format!("{:>7}", receiver.target));
            writeln!(out, "{:<16}{}", "target", targets.collect::<String>())?;
        }
        Ok(())
    }

    fn progress(&mut self, demo: &Demo<'_>, elapsed: Duration) -> anyhow::Result<()> {
        if self.width.is_some() {
            return self.draw(demo, format!("{} published", HumanCount(demo.published)));
        }
        let percent = |receiver| format!("{:>6.1}%", demo.observed(receiver) * 100.0);
        let observed: String = demo.receivers.iter().map(percent).collect();
        Ok(writeln!(io::stdout(), "observed at {:>2} s{observed}", elapsed.as_secs())?)
    }

    fn conclude(&mut self, demo: &Demo<'_>) -> anyhow::Result<()> {
        let gap =
            |receiver: &Receiver<'_>| (demo.observed(receiver) - receiver.target.fraction()).abs();
        let points = 100.0 * demo.receivers.iter().map(gap).fold(0.0, f64::max);
        let published = HumanCount(demo.published);
        self.draw(demo, format!("{published} published; the largest gap is {points:.2} points."))
    }

    fn draw(&mut self, demo: &Demo<'_>, footer: String) -> anyhow::Result<()> {
        let mut lines = demo.table()?;
        lines.extend([String::new(), footer]);
        match self.width {
            Some(width) => screen::redraw(self.drawn, &lines, width)?,
            None => writeln!(io::stdout(), "\n{}", lines.join("\n"))?,
        }
        self.drawn = lines.len();
        Ok(())
    }
}
