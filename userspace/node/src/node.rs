//! The handle on a node, embedded or connected to.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::engine::Engine;
use crate::local::path;
use crate::session::Session;
use crate::settings::Settings;
use crate::{
    Error, ErrorKind, NodeBuilder, PublishOptions, Publisher, Result, Share, Status,
    SubscribeOptions, Subscriber,
};

/// A node that this process embeds, or a connection to one that runs on this host.
///
/// Threads can share it. Its publishers and subscribers can move to threads of their own.
///
/// Dropping an embedded node stops it, so keep it for as long as its handles are in use. It first
/// gives the members up to five seconds to get what was published, and then says goodbye.
/// A connection stays open until its last handle is dropped too.
///
/// ```
/// use gravicast::{Node, Share};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let any_port = "127.0.0.1:0".parse()?;
/// let first = Node::builder().listen(any_port).start()?;
/// let second = Node::builder().listen(any_port).join(first.address()).start()?;
///
/// let mut subscriber = first.subscribe("grid.pmu", Share::ALL)?;
/// second.publisher("grid.pmu")?.send(b"f=50.01")?;
///
/// assert_eq!(subscriber.recv()?.payload(), b"f=50.01");
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Node {
    engine: Option<Engine>,
    session: Arc<Session>,
}

impl Node {
    /// Sets up an embedded node.
    pub fn builder() -> NodeBuilder {
        NodeBuilder::default()
    }

    pub(crate) fn start(settings: Settings) -> Result<Self> {
        let (engine, socket, memory) = Engine::start(settings)?;
        Ok(Self { engine: Some(engine), session: Session::open(socket, Some(memory))? })
    }

    /// Connects to the node whose socket is at `path`.
    pub fn connect(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self { engine: None, session: Session::connect(path.as_ref())? })
    }

    /// Connects at `GRAVICAST_SOCKET` if that is set. Otherwise it tries this user's
    /// [default socket](Self::default_socket), and then the system's.
    pub fn connect_default() -> Result<Self> {
        let mut result = Err(Error::stopped());
        for path in path::for_client() {
            result = Self::connect(path);
            if !matches!(&result, Err(error) if error.kind() == ErrorKind::Disconnected) {
                break;
            }
        }
        result
    }

    /// Where [`connect_default`](Self::connect_default) finds a node of this user.
    ///
    /// That is `GRAVICAST_SOCKET` if it is set, and `/run/gravicast/node.sock` for root or the owner
    /// of that directory. For anyone else it is `node.sock` in `$XDG_RUNTIME_DIR/gravicast`, or
    /// failing that in `/tmp/gravicast-UID`.
    pub fn default_socket() -> PathBuf {
        path::for_node()
    }

    /// Where peers reach the node: what another one would [join](NodeBuilder::join).
    pub fn address(&self) -> SocketAddr {
        self.session.address
    }

    /// Whether the node still runs.
    pub fn is_running(&self) -> bool {
        self.session.is_up()
    }

    /// Joins a stream as a publisher.
    ///
    /// A name is up to 128 ASCII letters, digits and `_-:/`, in tokens joined by dots. The call
    /// returns at once; messages wait in the publisher's ring until the node knows the members.
    pub fn publisher(&self, stream: &str) -> Result<Publisher> {
        self.publisher_with(stream, PublishOptions::new())
    }

    /// Joins a stream as a [publisher](Self::publisher), with options.
    pub fn publisher_with(&self, stream: &str, options: PublishOptions) -> Result<Publisher> {
        Publisher::open(&self.session, stream, options)
    }

    /// Subscribes to a share of a stream, from now on. It returns once the peers in view know.
    ///
    /// In `pattern`, `*` stands for any one token and a last `>` for one or more. Wildcards also
    /// match streams that appear later.
    pub fn subscribe(&self, pattern: &str, share: Share) -> Result<Subscriber> {
        self.subscribe_with(pattern, SubscribeOptions::new().share(share))
    }

    /// [Subscribes](Self::subscribe), with options.
    pub fn subscribe_with(&self, pattern: &str, options: SubscribeOptions) -> Result<Subscriber> {
        Subscriber::open(&self.session, pattern, options)
    }

    /// A snapshot of the node's peers, streams, drops and budgets.
    pub fn status(&self) -> Result<Status> {
        self.session.status()
    }

    /// Reads an embedded node's key file again. On an error the old keys stay in force.
    pub fn reload_keys(&self) -> Result<()> {
        let text = "only the process that runs a node can reload its keys; send that one SIGHUP";
        self.engine.as_ref().ok_or_else(|| Error::invalid(text))?.reload_keys()
    }
}
