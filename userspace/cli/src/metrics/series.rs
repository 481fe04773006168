//! A status as Prometheus series. `docs/running/operations.md` lists them.

use std::cmp::Reverse;

use gravicast::Status;
use gravicast::status::Stream;
use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

/// Together, these two bounds keep a node under 2,000 series however many streams it carries.
const STREAMS_MAX: usize = 100;
const SUBGROUPS_MAX: usize = 300;

/// A name, its help, and where its value is.
type Series<Of> = (&'static str, &'static str, fn(&Of) -> Option<f64>);

#[rustfmt::skip]
const NODE: &[Series<Status>] = &[
    ("uptime_seconds", "How long the node has run.", |s| Some(s.uptime_seconds)),
    ("workers", "Worker threads.", |s| Some(s.io.workers as f64)),
    ("keys", "Cluster keys held.", |s| Some(s.keys as f64)),
    ("peers", "Other nodes in view.", |s| Some(s.peers as f64)),
    ("peers_suspect", "Nodes in view that have stopped answering.",
        |s| Some(s.view.iter().filter(|peer| peer.suspect).count() as f64)),
    ("publishers", "Local publishers.", |s| Some(s.clients.publishers as f64)),
    ("subscribers", "Local subscribers.", |s| Some(s.clients.subscribers as f64)),
    ("streams", "Streams that the node is in.", |s| Some(s.streams.len() as f64)),
    ("streams_omitted", "Streams with no series of their own.",
        |s| Some(s.streams.len().saturating_sub(STREAMS_MAX) as f64)),
    ("sent_bytes_total", "Bytes sent, with Ethernet, IP and UDP headers.",
        |s| Some(s.budget.sent_bytes as f64)),
    ("sent_packets_total", "Packets sent.", |s| Some(s.budget.sent_packets as f64)),
    ("max_bandwidth_bytes_per_second", "The cap on what is sent, if there is one.",
        |s| s.budget.max_bandwidth_bits_per_second.map(|bits| bits as f64 / 8.0)),
    ("memory_bytes", "Memory in rumors, tables, rings and frames.",
        |s| Some(s.budget.memory_bytes as f64)),
    ("max_memory_bytes", "The bound on memory.", |s| Some(s.budget.max_memory_bytes as f64)),
];

#[rustfmt::skip]
const STREAM: &[Series<Stream>] = &[
    ("stream_members", "Members, this node included.", |s| Some(s.members.into())),
    ("stream_share_ratio", "The largest share that a local subscriber asks for.",
        |s| Some(s.share)),
    ("stream_observed_share_ratio", "The share that has lately arrived.", |s| s.observed_share),
    ("stream_published_total", "Messages from local publishers.", |s| Some(s.published as f64)),
    ("stream_delivered_total", "Messages given to local subscribers.",
        |s| Some(s.delivered as f64)),
    ("stream_missed_total", "Messages that local subscribers missed.", |s| Some(s.missed as f64)),
    ("stream_pushed_total", "Messages that push brought first.", |s| Some(s.pushed as f64)),
    ("stream_repaired_total", "Messages that retrieval brought first.",
        |s| Some(s.repaired as f64)),
    ("stream_duplicates_total", "Messages received again.", |s| Some(s.duplicates as f64)),
    ("stream_copies_sent_total", "Copies of messages sent to other nodes.",
        |s| Some(s.copies_sent as f64)),
    ("stream_waits_total", "Times that flow control held a local publisher.",
        |s| Some(s.waits as f64)),
];

/// The text of a scrape.
pub(super) fn text(status: &Status) -> Result<String> {
    let page = Page(Registry::new_custom(Some("gravicast".into()), None)?);
    let Status { io, version, cluster, zone, .. } = status;
    let facts = [version, cluster, zone, &io.backend, io.mode.as_deref().unwrap_or_default()];
    let labels = ["version", "cluster", "zone", "backend", "mode"];
    page.add("info", "What the node is and runs on.", labels, [(facts.map(String::from), 1.0)])?;
    for (name, help, value) in NODE {
        page.add(name, help, [], value(status).map(|value| ([], value)))?;
    }
    for (name, help, label, counts) in [
        ("drops_total", "Drops, the kernel's included.", "reason", &status.drops),
        ("io_events_total", "Packets by path, and rings that ran out.", "event", &io.counters),
    ] {
        page.add(name, help, [label], counts.iter().map(|(key, &n)| ([key.clone()], n as f64)))?;
    }

    // Streams that have lost messages come first, so that the bound does not hide trouble.
    let mut streams: Vec<&Stream> = status.streams.iter().collect();
    streams.sort_by_key(|stream| Reverse((stream.missed > 0, stream.published + stream.delivered)));
    streams.truncate(STREAMS_MAX);
    for (name, help, value) in STREAM {
        let samples = streams.iter().filter_map(|s| Some(([s.name.clone()], value(s)?)));
        page.add(name, help, ["stream"], samples)?;
    }
    let subgroups = streams.iter().flat_map(|stream| {
        let labels = |zone: &str, share: f64| [stream.name.clone(), zone.into(), share.to_string()];
        stream.subgroups.iter().map(move |group| (labels(&group.zone, group.share), group))
    });
    let (subgroups, labels) = (subgroups.take(SUBGROUPS_MAX), ["stream", "zone", "share"]);
    let members = subgroups.clone().map(|(labels, group)| (labels, group.members.into()));
    page.add("subgroup_members", "Members with one share step in one zone.", labels, members)?;
    let weights = subgroups.map(|(labels, group)| (labels, group.weight));
    page.add("subgroup_weight", "How much a subgroup is pushed.", labels, weights)?;
    TextEncoder::new().encode_to_string(&page.0.gather())
}

struct Page(Registry);

impl Page {
    /// Adds a counter if the name ends in `_total`, and else a gauge.
    fn add<const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = ([String; N], f64)>,
    ) -> Result<()> {
        let samples = samples.into_iter();
        if name.ends_with("_total") {
            let family = CounterVec::new(Opts::new(name, help), &labels)?;
            samples.for_each(|(labels, value)| family.with_label_values(&labels).inc_by(value));
            self.0.register(Box::new(family))
        } else {
            let family = GaugeVec::new(Opts::new(name, help), &labels)?;
            samples.for_each(|(labels, value)| family.with_label_values(&labels).set(value));
            self.0.register(Box::new(family))
        }
    }
}
