//! The settings of an embedded node.

use std::net::SocketAddr;
use std::path::PathBuf;

use gravicast_proto::Tuning;

use crate::settings::Settings;
use crate::{Node, PublishOptions, Result};

/// What carries a node's packets.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Io {
    /// With an [interface](NodeBuilder::iface), zero copy, else copy mode, else UDP. Without, UDP.
    #[default]
    Auto,
    /// AF_XDP, or an error.
    Xdp,
    /// UDP sockets, which need no privilege.
    Udp,
}

/// Sets up an embedded [`Node`]. Each method matches the flag of `gravicast node` with its name.
///
/// With nothing set, the node listens on loopback, at [`DEFAULT_PORT`](crate::DEFAULT_PORT).
/// A wrong setting is reported by [`check`](Self::check) and [`start`](Self::start).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct NodeBuilder {
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) advertise: Option<SocketAddr>,
    pub(crate) seeds: Vec<String>,
    pub(crate) iface: Option<String>,
    pub(crate) io: Io,
    pub(crate) workers: Option<usize>,
    pub(crate) cpus: Vec<usize>,
    pub(crate) busy_poll: bool,
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) insecure: bool,
    pub(crate) cluster: Option<String>,
    pub(crate) zone: Option<String>,
    pub(crate) max_bandwidth_bits_per_second: Option<u64>,
    pub(crate) max_memory_bytes: Option<u64>,
    pub(crate) socket: Option<PathBuf>,
    pub(crate) socket_mode: Option<u32>,
    pub(crate) socket_group: Option<String>,
    pub(crate) streams: Vec<(String, PublishOptions)>,
    pub(crate) drop_capabilities: bool,
    pub(crate) tuning: Tuning,
}

impl NodeBuilder {
    /// Where to listen. Port 0 takes any free port. Off loopback a node needs a
    /// [key file](Self::key_file), or to be [insecure](Self::insecure).
    ///
    /// The default is an address of the [interface](Self::iface). Without one it is loopback, unless
    /// the [advertised](Self::advertise) address or a [seed](Self::join) lies beyond that.
    pub fn listen(self, address: SocketAddr) -> Self {
        Self { listen: Some(address), ..self }
    }

    /// Where peers reach this node, if that is not where it listens. Port 0 is the port listened
    /// on. A wildcard listening address needs this, unless the host has just one usable address.
    pub fn advertise(self, address: SocketAddr) -> Self {
        Self { advertise: Some(address), ..self }
    }

    /// Adds a seed, as `HOST` or `HOST:PORT`. It may be this node, or not be up or resolve yet:
    /// seeds are retried for good.
    pub fn join(mut self, seed: impl ToString) -> Self {
        self.seeds.push(seed.to_string());
        self
    }

    /// The interface to listen on and attach XDP to.
    pub fn iface(self, name: impl Into<String>) -> Self {
        Self { iface: Some(name.into()), ..self }
    }

    /// What carries the packets.
    pub fn io(self, io: Io) -> Self {
        Self { io, ..self }
    }

    /// How many worker threads to run, up to 64. The default is one for each of the
    /// [CPUs](Self::cpus), or else one.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers: Some(workers), ..self }
    }

    /// Pins the workers to these CPUs, in turn. By default the kernel places them.
    pub fn cpus(self, cpus: impl IntoIterator<Item = usize>) -> Self {
        Self { cpus: cpus.into_iter().collect(), ..self }
    }

    /// Makes workers spin in place of sleeping: the lowest latency, for a whole core each.
    pub fn busy_poll(self, busy_poll: bool) -> Self {
        Self { busy_poll, ..self }
    }

    /// The file with the cluster's keys, one a line, each from
    /// [`generate_key`](crate::generate_key). The first seals, and any of them opens.
    pub fn key_file(self, path: impl Into<PathBuf>) -> Self {
        Self { key_file: Some(path.into()), ..self }
    }

    /// Runs off loopback with no key. Anyone who can reach the port can then read and publish.
    pub fn insecure(self, insecure: bool) -> Self {
        Self { insecure, ..self }
    }

    /// The cluster's name, `default` by default. Nodes of different clusters ignore each other.
    pub fn cluster(self, name: impl Into<String>) -> Self {
        Self { cluster: Some(name.into()), ..self }
    }

    /// The name of this node's site or rack, `default` by default.
    pub fn zone(self, name: impl Into<String>) -> Self {
        Self { zone: Some(name.into()), ..self }
    }

    /// Caps all that the node sends, headers included. By default there is no cap.
    pub fn max_bandwidth(self, bits_per_second: u64) -> Self {
        Self { max_bandwidth_bits_per_second: Some(bits_per_second), ..self }
    }

    /// Bounds the node's resident memory, rings and client buffers included: 256 MiB by default.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory_bytes: Some(bytes), ..self }
    }

    /// Lets other processes [connect](Node::connect) at `path`, such as [`Node::default_socket`].
    /// By default an embedded node has no socket.
    pub fn socket(self, path: impl Into<PathBuf>) -> Self {
        Self { socket: Some(path.into()), ..self }
    }

    /// The socket's permissions, `0o660` by default. Whoever may write to it may publish and
    /// subscribe.
    pub fn socket_mode(self, mode: u32) -> Self {
        Self { socket_mode: Some(mode), ..self }
    }

    /// The socket's group, by name or number. By default it is the process's.
    pub fn socket_group(self, group: impl Into<String>) -> Self {
        Self { socket_group: Some(group.into()), ..self }
    }

    /// Adds settings for this node's publishers on the streams that `pattern` matches.
    ///
    /// Each setting is taken from the first of these that has it: the publisher's own options, the
    /// stream's exact name, then the wildcards in the order given.
    pub fn stream(mut self, pattern: impl Into<String>, options: PublishOptions) -> Self {
        self.streams.push((pattern.into(), options));
        self
    }

    /// Drops every capability once the network is open, in the thread that calls
    /// [`start`](Self::start) and so in all that are started later, the node's own included.
    /// Threads that already run keep theirs. Off by default.
    pub fn drop_capabilities(self, drop_capabilities: bool) -> Self {
        Self { drop_capabilities, ..self }
    }

    /// The protocol's settings, for experiments. Not part of the stable interface.
    #[doc(hidden)]
    pub fn tuning(self, tuning: Tuning) -> Self {
        Self { tuning, ..self }
    }

    /// Checks the settings and reads the key file, but opens no port or socket.
    pub fn check(&self) -> Result<()> {
        Settings::new(self.clone()).map(drop)
    }

    /// Starts the node. It returns once the port is open; peers are met in the background.
    pub fn start(self) -> Result<Node> {
        Node::start(Settings::new(self)?)
    }
}
