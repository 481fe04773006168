//! The running node: its workers and its control thread, and the queues between them.
//!
//! Workers carry every packet and message. The control thread does all that is slow, and steers
//! them through bounded queues. If it stalls they carry on with what they last heard.

mod address;
mod control;
mod links;
mod memory;
mod seeds;
mod worker;

use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use gravicast_net::{self as net, Network, PacketIo};
use gravicast_proto::{
    Budget, ClusterId, Drops, Identity, Instant, NodeConfig, NodeId, NodeParts, WorkerParts,
};
use rustix::thread::{CapabilitySet, CapabilitySets, set_capabilities};

use self::control::{ControlThread, Order, Orders, Workers};

pub(crate) use self::memory::MemoryPlan;
use self::seeds::Resolver;
pub(crate) use self::seeds::Seed;
use self::worker::Worker;
use crate::local::{Listener, protocol};
use crate::settings::Settings;
use crate::{Error, ErrorKind, Io, Result, keys};
use gravicast_rings::Memory;

/// The owner and the group may connect, as with other daemons' sockets.
const SOCKET_MODE: u32 = 0o660;

/// An embedded node's threads. Dropping it stops them.
#[derive(Debug)]
pub(crate) struct Engine {
    orders: Orders,
    control: Option<JoinHandle<()>>,
    key_file: Option<PathBuf>,
    _resolver: Resolver,
}

/// What never changes while a node runs, and the counters that all its threads share.
struct Context {
    settings: Settings,
    identity: Identity,
    address: std::net::SocketAddr,
    memory: MemoryPlan,
    started: std::time::Instant,
    budget: Arc<Budget>,
    drops: Arc<Drops>,
}

impl Engine {
    /// Starts a node. Returns the socket and the memory of its first connection too.
    pub(crate) fn start(mut settings: Settings) -> Result<(Self, OwnedFd, Arc<Memory>)> {
        let given = &settings.given;
        let (mode, group) = (given.socket_mode.unwrap_or(SOCKET_MODE), &given.socket_group);
        let bind = |path| Listener::bind(path, mode, group.as_deref());
        let listener = given.socket.as_deref().map(bind).transpose()?;

        settings.network.listen = address::to_listen_on(&settings);
        settings.network.listen.map_or(Ok(()), |listen| settings.check_exposure(listen))?;
        let (network, ios) = net::open(&settings.network).map_err(network_error)?;
        settings.check_exposure(network.local_addr())?;
        if settings.given.drop_capabilities {
            drop_capabilities()?;
        }

        let context = Arc::new(Context {
            identity: Identity { id: NodeId(random()?), cluster: ClusterId::of(&settings.cluster) },
            address: address::to_advertise(settings.given.advertise, &network)?,
            memory: MemoryPlan::new(settings.max_memory_bytes, ios.len(), network.memory_bytes()),
            started: std::time::Instant::now(),
            budget: Arc::new(Budget::new(settings.max_bandwidth_bits_per_second)),
            drops: Arc::default(),
            settings,
        });
        let NodeParts { control, workers } = context.assemble(&network, ios.len())?;
        let workers = context.start_workers(&network, ios, workers)?;
        let (orders, inbox) = Orders::channel(workers.control_alarm());
        let resolver = Resolver::start(&context.settings.seeds, network.local_addr(), &orders)?;
        context.announce(&network);

        let (ours, theirs) = protocol::socket_pair()?;
        let key_file = context.settings.given.key_file.clone();
        let mut thread = ControlThread::new(context, control, network, workers, listener, inbox)?;
        let memory = thread.admit(theirs)?;
        let control = Some(spawn("gravicast-ctl".into(), move || thread.run())?);
        Ok((Self { orders, control, key_file, _resolver: resolver }, ours, memory))
    }

    pub(crate) fn reload_keys(&self) -> Result<()> {
        let text = "the node has no key file to reload; start it with --key-file";
        let keys = keys::read(self.key_file.as_deref().ok_or_else(|| Error::invalid(text))?)?;
        self.orders.send(Order::Keys(keys)).then_some(()).ok_or_else(Error::stopped)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.orders.send(Order::Stop);
        // A panic in that thread has been reported already.
        let _ = self.control.take().map(JoinHandle::join);
    }
}

impl Context {
    fn now(&self) -> Instant {
        Instant::at(self.started.elapsed())
    }

    fn assemble(&self, network: &Network, workers: usize) -> Result<NodeParts> {
        let config = NodeConfig {
            identity: self.identity,
            keys: self.settings.keys.clone(),
            insecure: self.settings.keys.0.is_empty(),
            tuning: self.settings.given.tuning,
            advertise: self.address,
            zone: self.settings.zone.clone(),
            packet_bytes: network.max_payload_bytes().min(net::MAX_PAYLOAD_BYTES) as u16,
            receive_packets: network.receive_queue_packets(),
            workers: workers as u8,
            shard_bytes: self.memory.shard_bytes,
            control_bytes: self.memory.tables_bytes,
            budget: self.budget.clone(),
            drops: self.drops.clone(),
        };
        gravicast_proto::assemble(&config, random)
    }

    fn start_workers(
        self: &Arc<Self>,
        network: &Network,
        ios: Vec<Box<dyn PacketIo>>,
        parts: Vec<WorkerParts>,
    ) -> Result<Workers> {
        let (control_links, worker_links) = links::connect(ios.len())?;
        let mut workers = Workers::new(control_links);
        let queue_packets = network.receive_queue_packets();
        for (index, ((io, links), parts)) in
            ios.into_iter().zip(worker_links).zip(parts).enumerate()
        {
            let WorkerParts { opener, shard } = parts;
            let cpu = self.settings.given.cpus.iter().cycle().nth(index).copied();
            let worker = Worker::new(self.clone(), io, queue_packets, opener, shard, links)?;
            workers.add(worker.spawn(cpu)?);
        }
        Ok(workers)
    }

    fn announce(&self, network: &Network) {
        let io = match network.mode() {
            Some(mode) => format!("AF_XDP in {} mode", mode.name()),
            None => "UDP sockets".into(),
        };
        tracing::info!(
            "node {} listens on {} through {io}",
            self.identity.id,
            network.local_addr()
        );
        let given = &self.settings.given;
        match network.fallback() {
            Some(why) if network.mode().is_none() => tracing::warn!("{why}"),
            Some(why) => tracing::info!("{why}"),
            None if given.io == Io::Auto && given.iface.is_none() => {
                tracing::info!(
                    "AF_XDP is not tried, as no interface is named; give --iface for it"
                );
            }
            None => {}
        }
        if given.insecure {
            tracing::warn!("there is no key: whoever can reach the port can read and publish");
        }
    }
}

fn random() -> Result<u64> {
    keys::random().map(u64::from_ne_bytes)
}

fn spawn(name: String, run: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>> {
    thread::Builder::new().name(name).spawn(run).map_err(Error::system("start a thread"))
}

fn network_error(error: net::Error) -> Error {
    let kind = match error {
        net::Error::NoInterfaceNamed | net::Error::Memory { .. } => ErrorKind::Invalid,
        _ => ErrorKind::System,
    };
    Error::new(kind, error.to_string())
}

/// Capabilities belong to a thread, and new threads inherit them, so this comes before any starts.
fn drop_capabilities() -> Result<()> {
    let none = CapabilitySet::empty();
    set_capabilities(None, CapabilitySets { effective: none, permitted: none, inheritable: none })
        .and_then(|()| rustix::thread::set_no_new_privs(true))
        .map_err(Error::system("drop capabilities"))
}
