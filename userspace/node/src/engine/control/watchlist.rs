//! The descriptors that wake the control thread. Each is reported when it becomes readable, and not
//! again until it has been read empty.

use std::io;
use std::os::fd::RawFd;
use std::time::Duration;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::engine::links::ConnectionId;
use crate::error::{Error, Result};

// Connections take the tokens from zero up.
const ALARM: Token = Token(usize::MAX - 1);
const NETWORK: Token = Token(usize::MAX - 2);
const LISTENER: Token = Token(usize::MAX - 3);

/// What a descriptor belongs to.
#[derive(Debug, Clone, Copy)]
pub(super) enum Watched {
    /// Another thread has something for the control thread.
    Alarm,
    /// The kernel's notices of routes, neighbours and links.
    Network,
    /// The socket at which clients connect.
    Listener,
    Connection(ConnectionId),
}

impl Watched {
    pub(super) fn of(event: &Event) -> Self {
        match event.token() {
            ALARM => Self::Alarm,
            NETWORK => Self::Network,
            LISTENER => Self::Listener,
            Token(id) => Self::Connection(id as ConnectionId),
        }
    }

    fn token(self) -> Token {
        match self {
            Self::Alarm => ALARM,
            Self::Network => NETWORK,
            Self::Listener => LISTENER,
            Self::Connection(id) => Token(id as usize),
        }
    }
}

pub(super) struct Watchlist(Poll);

impl Watchlist {
    pub(super) fn new() -> Result<Self> {
        Poll::new().map(Self).map_err(Error::system("open an epoll set"))
    }

    pub(super) fn add(&self, fd: RawFd, watched: Watched) -> Result<()> {
        let added =
            self.0.registry().register(&mut SourceFd(&fd), watched.token(), Interest::READABLE);
        added.map_err(Error::system("watch a descriptor"))
    }

    pub(super) fn remove(&self, fd: RawFd) {
        let _ = self.0.registry().deregister(&mut SourceFd(&fd));
    }

    /// Sleeps for up to `timeout`, and fills `events`. A signal ends the sleep, and is no error.
    pub(super) fn wait(&mut self, events: &mut Events, timeout: Duration) -> io::Result<()> {
        match self.0.poll(events, Some(timeout)) {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Ok(()),
            outcome => outcome,
        }
    }
}
