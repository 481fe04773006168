//! A client's connection to its node.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use gravicast_proto::NodeId;
use gravicast_rings::{Bell, Memory, Ring, State};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{self, SendFlags, Shutdown, SocketFlags};

use crate::local::protocol::{self, Place, Reply, Request};
use crate::{Error, ErrorKind, Result, Status};

/// How long a node may take to answer: far longer than any pause that it could recover from.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

/// The longest that a handle sleeps before it checks that its node still runs.
const SLEEP_MAX: Duration = Duration::from_millis(250);

/// What a [`Node`](crate::Node) and its handles share.
#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) node: NodeId,
    pub(crate) address: SocketAddr,
    /// Each worker's bell, and the descriptor that wakes that worker.
    pub(crate) bells: Vec<(Bell, OwnedFd)>,
    memory: Arc<Memory>,
    line: Arc<Line>,
    /// Held from a request until its reply is read.
    turn: Mutex<()>,
}

/// The socket. A thread watches it, so that a handle learns of the node's end with no system call.
#[derive(Debug)]
struct Line {
    socket: OwnedFd,
    up: AtomicBool,
}

impl Session {
    pub(crate) fn connect(path: &Path) -> Result<Arc<Self>> {
        let socket = protocol::socket(SocketFlags::empty())?;
        set_timeouts(&socket)?;
        let address = protocol::address(path)?;
        retry_on_intr(|| net::connect(&socket, &address)).map_err(|cause| {
            let path = path.display();
            if matches!(cause, Errno::ACCESS | Errno::PERM) {
                let fix = "join the socket's group, or change its mode in the node's settings";
                return Error::new(
                    ErrorKind::System,
                    format!("permission denied at {path}; {fix}"),
                );
            }
            let fix = "start one with `gravicast node`, or name its socket with --socket";
            Error::new(ErrorKind::Disconnected, format!("no node is running at {path}; {fix}"))
        })?;
        Self::open(socket, None)
    }

    /// Takes the node's welcome. An embedded node passes its own mapping, since a second one would
    /// count twice in the process's resident memory.
    pub(crate) fn open(socket: OwnedFd, mapped: Option<Arc<Memory>>) -> Result<Arc<Self>> {
        let (reply, fds) = protocol::receive_reply(&socket).map_err(lost)?;
        let Reply::Welcome { version: protocol::VERSION, node, address, mapped_bytes } = reply
        else {
            return Err(unexpected(reply));
        };
        let mut fds = fds.into_iter();
        let file = fds.next().ok_or_else(mismatch)?;
        let memory = mapped.map_or_else(|| Memory::map(file, mapped_bytes), Ok);
        let memory = memory.map_err(Error::system("map the node's rings"))?;
        let bells = fds.enumerate().map(|(worker, fd)| Some((Bell::new(&memory, worker)?, fd)));
        let bells = bells.collect::<Option<_>>().ok_or_else(mismatch)?;

        let line = Arc::new(Line { socket, up: AtomicBool::new(true) });
        let watched = line.clone();
        let watch = move || {
            let mut socket = [PollFd::new(&watched.socket, PollFlags::RDHUP)];
            let _ = retry_on_intr(|| poll(&mut socket, None));
            watched.up.store(false, Release);
        };
        let watcher = thread::Builder::new().name("gravicast-watch".into());
        watcher.spawn(watch).map_err(Error::system("start a thread"))?;
        let turn = Mutex::new(());
        Ok(Arc::new(Self { node: NodeId(node), address, bells, memory, line, turn }))
    }

    #[inline]
    pub(crate) fn is_up(&self) -> bool {
        self.line.up.load(Acquire)
    }

    pub(crate) fn request(&self, request: &Request) -> Result<(Reply, Vec<OwnedFd>)> {
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        self.exchange(request)
    }

    pub(crate) fn status(&self) -> Result<Status> {
        let _turn = self.turn.lock().unwrap_or_else(PoisonError::into_inner);
        match self.exchange(&Request::Status)?.0 {
            Reply::Status { bytes } => {
                let json =
                    self.memory.take_reply(bytes).map_err(Error::system("read the status"))?;
                serde_json::from_slice(&json).map_err(|_| mismatch())
            }
            other => Err(unexpected(other)),
        }
    }

    pub(crate) fn ring(&self, (offset, len): Place) -> Result<Ring> {
        self.memory.region(offset, len).and_then(Ring::new).ok_or_else(mismatch)
    }

    fn exchange(&self, request: &Request) -> Result<(Reply, Vec<OwnedFd>)> {
        let socket = &self.line.socket;
        let sent = protocol::send(socket, request, &[], SendFlags::empty());
        sent.and_then(|()| protocol::receive_reply(socket)).map_err(|cause| {
            // A reply that came late would be taken for the next request's.
            if cause.kind() == io::ErrorKind::WouldBlock {
                self.hang_up();
            }
            lost(cause)
        })
    }

    fn hang_up(&self) {
        let _ = net::shutdown(&self.line.socket, Shutdown::Both);
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.hang_up();
    }
}

/// A publisher's or a subscriber's place on its node. Dropping it leaves the stream.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) session: Arc<Session>,
    /// Its first ring, which has its state.
    pub(crate) ring: Ring,
}

impl Handle {
    pub(crate) fn id(&self) -> usize {
        self.ring.region().offset()
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        let open = self.session.is_up() && self.ring.state() != State::Closed;
        if open { Ok(()) } else { Err(Error::stopped()) }
    }

    /// Waits until the peers know of this handle. The node bounds that wait.
    pub(crate) fn wait_until_ready(&self, patience: &mut Patience) -> Result<bool> {
        while self.ring.state() == State::Opening {
            self.check_open()?;
            let Some(sleep) = patience.next_sleep() else { return Ok(false) };
            self.ring.sleep_while_opening(sleep);
        }
        Ok(true)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let close = Request::Close { handle: self.id() };
        // A node that does not get this closes the handle when the connection ends.
        let _ = protocol::send(&self.session.line.socket, &close, &[], SendFlags::empty());
    }
}

/// A timeout, cut into sleeps. It reads the clock only once there is a need to sleep.
pub(crate) struct Patience {
    timeout: Duration,
    since: Option<Instant>,
}

impl Patience {
    #[inline]
    pub(crate) fn new(timeout: Duration) -> Self {
        Self { timeout, since: None }
    }

    /// How long to sleep now; `None` once the time is up.
    pub(crate) fn next_sleep(&mut self) -> Option<Duration> {
        if self.timeout.is_zero() {
            return None;
        }
        let left = self.timeout.checked_sub(self.since.get_or_insert_with(Instant::now).elapsed());
        left.map(|left| left.min(SLEEP_MAX))
    }
}

/// The error for a reply of the wrong kind, which is mostly a refusal.
pub(crate) fn unexpected(reply: Reply) -> Error {
    match reply {
        Reply::Failed { kind, text } => Error::new(kind, text),
        _ => mismatch(),
    }
}

pub(crate) fn mismatch() -> Error {
    let text =
        "the node speaks another version of the local protocol; run one release on both sides";
    Error::new(ErrorKind::System, text)
}

fn lost(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::InvalidData => mismatch(),
        io::ErrorKind::WouldBlock => Error::new(
            ErrorKind::Disconnected,
            "the node does not answer; check that it is running",
        ),
        _ if cause.raw_os_error() == Some(libc::EMFILE) => {
            Error::system("take the node's descriptors")(cause)
        }
        _ => Error::stopped(),
    }
}

fn set_timeouts(socket: &OwnedFd) -> Result<()> {
    [Timeout::Recv, Timeout::Send]
        .into_iter()
        .try_for_each(|timeout| set_socket_timeout(socket, timeout, Some(ANSWER_TIMEOUT)))
        .map_err(Error::system("set a socket's timeout"))
}
