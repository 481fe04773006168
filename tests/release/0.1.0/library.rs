//! A program that uses the whole public API of the crate `gravicast` 0.1.0.
//!
//! The declarations hold today's crate to the release's signatures and traits. [`run`] makes every
//! request that a client can make. The guard also builds this file against the release's own crate.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use gravicast::status::{self, Budget, Clients, Peer, Stream, Subgroup};
use gravicast::{
    Batch, DEFAULT_PORT, Error, ErrorKind, Event, Io, MESSAGE_BYTES_MAX, Message, Missed, Node,
    NodeBuilder, PublishOptions, Publisher, PublisherId, Result, Share, Status, SubscribeOptions,
    Subscriber, generate_key,
};
use rustix::event::{PollFd, PollFlags, poll};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Each of the types has all of the traits.
macro_rules! implement {
    ($($type:ty),+ => $($traits:tt)+) => {
        const _: () = {
            const fn check<T: $($traits)+>() {}
            $(check::<$type>();)+
        };
    };
}

/// The struct has public fields of these types.
macro_rules! fields {
    ($struct:ty { $($field:ident: $type:ty),+ }) => {
        $(const _: fn(&$struct) -> &$type = |value| &value.$field;)+
    };
}

implement!(Node, NodeBuilder, Publisher, Subscriber => Debug + Send + Sync + Unpin + 'static);
implement!(NodeBuilder, PublishOptions, SubscribeOptions => Debug + Clone + Default + Send + Sync);
implement!(Error => std::error::Error + Clone + Send + Sync + UnwindSafe + RefUnwindSafe + 'static);
implement!(ErrorKind, Io => Debug + Copy + Eq + Send + Sync);
implement!(Share, PublisherId => Debug + Display + Copy + Ord + Hash + Send + Sync);
implement!(Share => Default + FromStr<Err = Error>);
implement!(Message<'_>, Missed<'_>, Event<'_> => Debug + Copy + Send + Sync);
implement!(Batch<'static> => Debug + Iterator<Item = Event<'static>> + Send + Sync);
implement!(Io, status::Io, Stream, Subgroup, Budget, Clients => Default);
implement!(
    Status, status::Status, status::Io, Peer, Stream, Subgroup, Budget, Clients
        => Debug + Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync
);

fields!(Status { id: String, version: String, address: SocketAddr, cluster: String, zone: String });
fields!(Status { uptime_seconds: f64, keys: usize, io: status::Io, peers: usize, view: Vec<Peer> });
fields!(Status { streams: Vec<Stream>, drops: BTreeMap<String, u64> });
fields!(Status { budget: Budget, clients: Clients });
fields!(status::Io { backend: String, mode: Option<String>, workers: usize });
fields!(status::Io { iface: Option<String>, fallback: Option<String> });
fields!(status::Io { counters: BTreeMap<String, u64> });
fields!(Peer { id: String, address: SocketAddr, zone: String, round_trip_seconds: f64 });
fields!(Peer { packet_bytes: usize, suspect: bool });
fields!(Stream { name: String, members: u32, share: f64, observed_share: Option<f64> });
fields!(Stream { published: u64, delivered: u64, duplicates: u64, missed: u64, pushed: u64 });
fields!(Stream { repaired: u64, copies_sent: u64, waits: u64, subgroups: Vec<Subgroup> });
fields!(Subgroup { zone: String, share: f64, members: u32, weight: f64 });
fields!(Budget { max_bandwidth_bits_per_second: Option<u64>, sent_bytes: u64, sent_packets: u64 });
fields!(Budget { max_memory_bytes: u64, memory_bytes: u64 });
fields!(Clients { connections: usize, publishers: usize, subscribers: usize });

const _: () = assert!(DEFAULT_PORT == 7470_u16 && MESSAGE_BYTES_MAX >= 1_usize << 20);
const _: [Io; 3] = [Io::Auto, Io::Xdp, Io::Udp];
const _: [ErrorKind; 3] = [ErrorKind::Invalid, ErrorKind::TooLarge, ErrorKind::Refused];
const _: [ErrorKind; 2] = [ErrorKind::Disconnected, ErrorKind::System];
const _: fn(Result<u8, u16>) -> std::result::Result<u8, u16> = |result| result;
const _: fn(&Error) -> ErrorKind = Error::kind;
const _: fn() -> std::result::Result<String, Error> = generate_key;

const _: fn() -> NodeBuilder = Node::builder;
const _: fn(PathBuf) -> Result<Node> = Node::connect;
const _: fn(&'static str) -> Result<Node> = Node::connect;
const _: fn() -> Result<Node> = Node::connect_default;
const _: fn() -> PathBuf = Node::default_socket;
const _: fn(&Node) -> SocketAddr = Node::address;
const _: fn(&Node) -> bool = Node::is_running;
const _: fn(&Node, &str) -> Result<Publisher> = Node::publisher;
const _: fn(&Node, &str, PublishOptions) -> Result<Publisher> = Node::publisher_with;
const _: fn(&Node, &str, Share) -> Result<Subscriber> = Node::subscribe;
const _: fn(&Node, &str, SubscribeOptions) -> Result<Subscriber> = Node::subscribe_with;
const _: fn(&Node) -> Result<Status> = Node::status;
const _: fn(&Node) -> Result<()> = Node::reload_keys;

type Setter<Of, Value> = fn(Of, Value) -> Of;

const _: [Setter<NodeBuilder, SocketAddr>; 3] =
    [NodeBuilder::listen, NodeBuilder::advertise, NodeBuilder::join];
const _: [Setter<NodeBuilder, &str>; 7] = [
    NodeBuilder::join,
    NodeBuilder::iface,
    NodeBuilder::key_file,
    NodeBuilder::cluster,
    NodeBuilder::zone,
    NodeBuilder::socket,
    NodeBuilder::socket_group,
];
const _: [Setter<NodeBuilder, String>; 4] =
    [NodeBuilder::iface, NodeBuilder::cluster, NodeBuilder::zone, NodeBuilder::socket_group];
const _: [Setter<NodeBuilder, PathBuf>; 2] = [NodeBuilder::key_file, NodeBuilder::socket];
const _: [Setter<NodeBuilder, bool>; 3] =
    [NodeBuilder::busy_poll, NodeBuilder::insecure, NodeBuilder::drop_capabilities];
const _: [Setter<NodeBuilder, u64>; 2] = [NodeBuilder::max_bandwidth, NodeBuilder::max_memory];
const _: Setter<NodeBuilder, Io> = NodeBuilder::io;
const _: Setter<NodeBuilder, usize> = NodeBuilder::workers;
const _: Setter<NodeBuilder, Vec<usize>> = NodeBuilder::cpus;
const _: Setter<NodeBuilder, std::ops::Range<usize>> = NodeBuilder::cpus;
const _: Setter<NodeBuilder, u32> = NodeBuilder::socket_mode;
const _: fn(NodeBuilder, &'static str, PublishOptions) -> NodeBuilder = NodeBuilder::stream;
const _: fn(&NodeBuilder) -> Result<()> = NodeBuilder::check;
const _: fn(NodeBuilder) -> Result<Node> = NodeBuilder::start;

const _: fn() -> PublishOptions = PublishOptions::new;
const _: Setter<PublishOptions, Duration> = PublishOptions::deadline;
const _: Setter<PublishOptions, u8> = PublishOptions::priority;
const _: Setter<PublishOptions, u32> = PublishOptions::declared_rate;
const _: Setter<PublishOptions, bool> = PublishOptions::never_wait;
const _: fn() -> SubscribeOptions = SubscribeOptions::new;
const _: Setter<SubscribeOptions, Share> = SubscribeOptions::share;
const _: Setter<SubscribeOptions, u32> = SubscribeOptions::max_rate;
const _: Setter<SubscribeOptions, bool> = SubscribeOptions::unordered;

const _: Share = Share::ALL;
const _: fn(u8) -> Result<Share> = Share::percent;
const _: [fn(f64) -> Result<Share>; 2] = [Share::percent, Share::from_fraction];
const _: fn(Share) -> f64 = Share::fraction;

const _: fn(&mut Publisher, &[u8]) -> Result<()> = Publisher::send;
const _: fn(&mut Publisher, &[u8], Duration) -> Result<bool> = Publisher::send_timeout;
const _: fn(&mut Publisher, &[u8]) -> Result<bool> = Publisher::try_send;
const _: fn(&mut Publisher) -> Result<()> = Publisher::flush;
const _: fn(&mut Publisher, Duration) -> Result<bool> = Publisher::flush_timeout;
const _: fn(&Publisher) -> PublisherId = Publisher::id;

const _: fn(&mut Subscriber) -> Result<Message<'_>> = Subscriber::recv;
const _: fn(&mut Subscriber) -> Result<Option<Message<'_>>> = Subscriber::try_recv;
const _: fn(&mut Subscriber, Duration) -> Result<Option<Message<'_>>> = Subscriber::recv_timeout;
const _: fn(&mut Subscriber, Duration) -> Result<Batch<'_>> = Subscriber::recv_batch;
const _: fn(&Subscriber) -> u64 = Subscriber::missed;
const _: fn(&mut Subscriber, Share) -> Result<()> = Subscriber::set_share;
const _: fn(&mut Subscriber) -> Result<BorrowedFd<'_>> = Subscriber::poll_fd;

const _: fn(&Batch<'static>) -> bool = Batch::is_empty;
const _: fn(Message<'static>) -> Event<'static> = Event::Message;
const _: fn(Missed<'static>) -> Event<'static> = Event::Missed;
const _: fn(&Message<'static>) -> &'static [u8] = Message::payload;
const _: fn(&Message<'static>) -> &'static str = Message::stream;
const _: fn(&Message<'static>) -> PublisherId = Message::publisher;
const _: [fn(&Message<'static>) -> u64; 2] = [Message::sequence, Message::missed];
const _: fn(&Missed<'static>) -> u64 = Missed::count;
const _: fn(&Missed<'static>) -> &'static str = Missed::stream;
const _: fn(&Missed<'static>) -> PublisherId = Missed::publisher;

/// Far longer than any call here should take.
const PATIENCE: Duration = Duration::from_secs(60);

/// Uses the node at `socket`, which must have a `--max-bandwidth` of at most 1 Gbit/s.
pub(crate) fn run(socket: &Path) -> Result<()> {
    let node = Node::connect(socket)?;
    let mut exact = node.subscribe("library.a", Share::percent(25)?)?;
    exact.set_share(Share::ALL)?;
    let mut wildcard = node.subscribe("library.*", "100%".parse()?)?;
    wildcard.poll_fd()?;
    let limited = SubscribeOptions::new().share(Share::percent(50)?).max_rate(77).unordered(true);
    drop(node.subscribe_with("library.b", limited)?);

    let options = PublishOptions::new().deadline(Duration::from_millis(61_500)).priority(7);
    let options = options.declared_rate(99).never_wait(false);
    let mut publisher = node.publisher_with("library.a", options)?;
    // The last two sizes are too large for a ring, and take another way through the shared memory.
    for (size, sequence) in [0, 1, 1_000, 5_000, 200_000, 1 << 20].into_iter().zip(0..) {
        let payload: Vec<u8> = (0..size).map(|at| (at % 251) as u8).collect();
        assert!(publisher.send_timeout(&payload, PATIENCE)? && publisher.flush_timeout(PATIENCE)?);
        for subscriber in [&mut exact, &mut wildcard] {
            let message = subscriber.recv_timeout(PATIENCE)?.expect("a message arrives");
            assert!(message.payload() == payload, "a message of {size} bytes was altered");
            assert_eq!((message.stream(), message.publisher()), ("library.a", publisher.id()));
            assert_eq!((message.sequence(), message.missed()), (sequence, 0));
        }
    }

    // A reader that sleeps must be woken, in a call of the crate and on the descriptor alike.
    let (woken, wake_up) = mpsc::channel();
    let sleeper = thread::spawn(move || woken.send(exact.recv().is_ok()));
    assert!(wildcard.try_recv()?.is_none());
    thread::sleep(Duration::from_millis(200));
    publisher.send(b"wake up")?;
    assert_eq!(wake_up.recv_timeout(PATIENCE), Ok(true), "`recv` was not woken");
    sleeper.join().unwrap().unwrap();
    let descriptor = PollFd::from_borrowed_fd(wildcard.poll_fd()?, PollFlags::IN);
    let readable = poll(&mut [descriptor], Some(&PATIENCE.try_into().unwrap()));
    assert_eq!(readable, Ok(1), "`poll_fd` did not become readable");

    let too_large = publisher.send(&vec![0; MESSAGE_BYTES_MAX + 1]);
    assert_eq!(too_large.unwrap_err().kind(), ErrorKind::TooLarge);
    let too_fast = node.publisher_with("library.c", PublishOptions::new().declared_rate(1 << 30));
    assert_eq!(too_fast.unwrap_err().kind(), ErrorKind::Refused);
    assert_eq!(node.publisher("").unwrap_err().kind(), ErrorKind::Invalid);

    let status = node.status()?;
    assert!(node.is_running() && status.address == node.address());
    assert!(status.id.len() == 16 && publisher.id().to_string().starts_with(&status.id));
    assert!(status.streams.iter().any(|stream| stream.name == "library.a"));
    Ok(())
}
