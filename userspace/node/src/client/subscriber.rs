//! The receiving handle.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use gravicast_proto::Pattern;
use gravicast_rings::{Consumer, Cursor, Waiter, split_record};
use rustix::net::{self, RecvFlags};

use super::batch::Batch;
use super::countdown::Countdown;
use super::errors::{mismatch, unexpected};
use super::handle::Handle;
use super::session::Session;
use crate::error::Result;
use crate::local::protocol::{Reply, Request};
use crate::message::{Message, PublisherId};
use crate::options::SubscribeOptions;
use crate::settings::parse;
use crate::share::Share;

/// Receives a share of the streams that it matches. Dropping it leaves them.
///
/// No call allocates for a message, and none makes a system call while messages wait. Once the node
/// has stopped and the last message is read, every call fails with
/// [`Disconnected`](crate::ErrorKind::Disconnected).
///
/// ```
/// use std::time::Duration;
///
/// use gravicast::{Event, Share};
///
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let node = gravicast::Node::builder().listen("127.0.0.1:0".parse()?).start()?;
/// let mut subscriber = node.subscribe("grid.>", Share::ALL)?;
/// # node.publisher("grid.pmu")?.send(b"f=50.01")?;
/// for event in subscriber.recv_batch(Duration::from_secs(10))? {
///     match event {
///         Event::Message(message) => println!("{}: {:?}", message.stream(), message.payload()),
///         Event::Missed(missed) => eprintln!("missed {} of {}", missed.count(), missed.stream()),
///         _ => {}
///     }
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Subscriber {
    handle: Handle,
    pattern: Pattern,
    /// One ring, or with a wildcard a ring from each worker. They are read in turn.
    rings: Vec<Consumer>,
    next_ring: usize,
    /// Whole records, copied out of one ring in one piece.
    records: Vec<u8>,
    cursor: Cursor,
    /// The descriptor of [`poll_fd`](Self::poll_fd), once that has been called.
    signal: Option<OwnedFd>,
}

impl Subscriber {
    pub(crate) fn open(
        session: &Arc<Session>,
        pattern: &str,
        options: SubscribeOptions,
    ) -> Result<Self> {
        let pattern = parse::pattern(pattern)?;
        let (reply, _) = session.request(&Request::Subscribe {
            pattern: pattern.to_string(),
            share: options.share.fraction(),
            max_rate: options.max_rate,
            unordered: options.unordered,
        })?;
        let Reply::Subscriber { rings } = reply else { return Err(unexpected(reply)) };
        let rings = rings.into_iter().map(|place| session.ring(place).map(Consumer::new));
        let rings: Vec<_> = rings.collect::<Result<_>>()?;
        let ring = rings.first().ok_or_else(mismatch)?.ring().clone();
        let handle = Handle::new(session.clone(), ring);
        handle.wait_until_ready(&mut Countdown::new(Duration::MAX))?;
        let (records, cursor) = (Vec::new(), Cursor::default());
        Ok(Self { handle, pattern, rings, next_ring: 0, records, cursor, signal: None })
    }

    /// Waits for the next message.
    #[inline]
    pub fn recv(&mut self) -> Result<Message<'_>> {
        self.recv_timeout(Duration::MAX)?.ok_or_else(mismatch)
    }

    /// The next message, or `None` if no message waits.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Message<'_>>> {
        self.recv_timeout(Duration::ZERO)
    }

    /// Waits up to `timeout` for the next message.
    #[inline]
    pub fn recv_timeout(&mut self, timeout: Duration) -> Result<Option<Message<'_>>> {
        if !self.cursor.has_message() && !self.seek_message(timeout)? {
            return Ok(None);
        }
        let stream = self.cursor.stream(&self.records, self.pattern.as_str());
        let (sequence, payload) = self.cursor.next_message(&self.records).ok_or_else(mismatch)?;
        let (publisher, missed) =
            (PublisherId(self.cursor.origin()), self.cursor.take_unreported());
        Ok(Some(Message { stream, publisher, sequence, missed, payload }))
    }

    /// Waits up to `timeout` for messages or losses, and gives a run of them in order. The batch is
    /// empty only if none came in time. `timeout` may be zero, or [`Duration::MAX`].
    ///
    /// Losses that [`try_recv`](Self::try_recv) or its like has passed and not yet told of come
    /// first, as one sum, whose stream and publisher may not be those of each loss.
    pub fn recv_batch(&mut self, timeout: Duration) -> Result<Batch<'_>> {
        if self.cursor.is_done(&self.records) {
            self.wait_for_records(&mut Countdown::new(timeout))?;
        }
        Ok(Batch::new(&self.records, self.pattern.as_str(), &mut self.cursor))
    }

    /// How many messages of its share this subscriber has missed, as far as it has read.
    pub fn missed(&self) -> u64 {
        self.cursor.missed()
    }

    /// Changes the share from here on, with no gap or repeat.
    pub fn set_share(&mut self, share: Share) -> Result<()> {
        let request = Request::SetShare { handle: self.handle.id(), share: share.fraction() };
        match self.handle.session().request(&request)?.0 {
            Reply::Done => Ok(()),
            other => Err(unexpected(other)),
        }
    }

    /// A descriptor for `poll`, `epoll` or an async runtime. Each call returns the same descriptor.
    ///
    /// When it is readable, receive until a call finds nothing; that clears it until more arrives
    /// or the node stops. Do not read from it.
    pub fn poll_fd(&mut self) -> Result<BorrowedFd<'_>> {
        let signal = match self.signal.take() {
            Some(signal) => signal,
            None => {
                let request = Request::Signal { handle: self.handle.id() };
                let (reply, mut fds) = self.handle.session().request(&request)?;
                fds.pop().ok_or_else(|| unexpected(reply))?
            }
        };
        Ok(OwnedFd::as_fd(self.signal.insert(signal)))
    }

    fn seek_message(&mut self, timeout: Duration) -> Result<bool> {
        let mut countdown = Countdown::new(timeout);
        while !self.cursor.has_message() {
            match self.cursor.next_record(&self.records) {
                Some(()) => {}
                None if self.wait_for_records(&mut countdown)? => {}
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    fn wait_for_records(&mut self, countdown: &mut Countdown) -> Result<bool> {
        loop {
            let open = self.handle.check_open();
            match self.copy_records() {
                Ok(true) => return Ok(true),
                copied => open.and(copied)?,
            };
            match (countdown.next_sleep(), &self.signal) {
                (Some(sleep), _) => {
                    if self.is_empty_after_asking_for(Waiter::Futex) {
                        self.handle.first_ring().sleep_as_consumer(sleep);
                    }
                }
                (None, Some(signal)) => {
                    while let Ok((1.., _)) = net::recv(signal, &mut [0; 1], RecvFlags::DONTWAIT) {}
                    if self.is_empty_after_asking_for(Waiter::Signal) {
                        return self.handle.check_open().map(|()| false);
                    }
                }
                (None, None) => return Ok(false),
            }
        }
    }

    fn is_empty_after_asking_for(&self, waiter: Waiter) -> bool {
        self.handle.first_ring().set_waiter(waiter);
        self.rings.iter().all(Consumer::is_empty)
    }

    /// Replaces the records with those of the next ring that has any.
    fn copy_records(&mut self) -> Result<bool> {
        self.cursor.rewind();
        for _ in 0..self.rings.len() {
            self.next_ring = (self.next_ring + 1) % self.rings.len();
            let ring = &mut self.rings[self.next_ring];
            ring.peek(&mut self.records).map_err(|_| mismatch())?;
            let mut rest = &self.records[..];
            while let Some((_, after)) = split_record(rest) {
                rest = after;
            }
            self.records.truncate(self.records.len() - rest.len());
            if !self.records.is_empty() {
                ring.consume(self.records.len());
                return Ok(true);
            }
        }
        Ok(false)
    }
}
