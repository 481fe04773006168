//! Admitting clients and answering their requests.
//!
//! The node never waits for a client. One that sends rubbish, or does not read its replies, is
//! disconnected, which closes its handles just as its death would.

use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::sync::Arc;

use gravicast_proto::{self as proto, Instant, Refusal, StreamId, SubscriptionId};
use gravicast_rings::{Arena, Bell, Lease, Memory, Role};
use mio::Token;
use mio::unix::SourceFd;
use rustc_hash::FxHashMap;
use rustix::net::SendFlags;

use super::ControlThread;
use super::clients::{Connection, Handle, Kind};
use crate::engine::links::{Command, ConnectionId, event_fd};
use crate::local::protocol::{self, Place, Reply, Request};
use crate::{Error, ErrorKind, PublishOptions, Result, Share, settings};

/// The most requests served, or clients accepted, in a turn, so that probes are answered in time.
const TURN_REQUESTS: usize = 256;

impl ControlThread {
    pub(super) fn accept(&mut self, now: Instant) {
        for _ in 0..TURN_REQUESTS {
            let Some(listener) = &self.listener else { return };
            match listener.accept() {
                Ok(socket) => {
                    if let Err(error) = self.admit(socket) {
                        self.log.warn(now, format_args!("turned a client away: {error}"));
                    }
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return,
                Err(cause) => {
                    let error = Error::system("accept a client")(cause);
                    return self.log.warn(now, format_args!("{error}"));
                }
            }
        }
        self.tick_at = now;
    }

    /// Welcomes a client, or tells it why not. Returns the memory that it shares.
    pub(in crate::engine) fn admit(&mut self, socket: OwnedFd) -> Result<Arc<Memory>> {
        let id = self.clients.next_connection;
        self.clients.next_connection += 1;
        let (arena, bells) = self.prepare(id, &socket).inspect_err(|error| {
            let text = format!("the node is full: {error}");
            let refusal = Reply::Failed { kind: ErrorKind::Refused, text };
            let _ = protocol::send(&socket, &refusal, &[], SendFlags::DONTWAIT);
        })?;
        let memory = arena.memory().clone();
        let welcome = Reply::Welcome {
            version: protocol::VERSION,
            node: self.context.identity.id.0,
            address: self.context.address,
            mapped_bytes: memory.mapped_bytes(),
        };
        let events = bells.iter().map(|(_, event)| event.as_fd());
        let fds: Vec<_> = [memory.as_fd()].into_iter().chain(events).collect();
        if protocol::send(&socket, &welcome, &fds, SendFlags::DONTWAIT).is_ok() {
            for (worker, (bell, event)) in bells.into_iter().enumerate() {
                self.workers.send(worker, Command::Connect(id, bell, event));
            }
            let connection =
                Connection { socket, arena, handles: FxHashMap::default(), readable: false };
            self.clients.connections.insert(id, connection);
        }
        Ok(memory)
    }

    #[expect(clippy::type_complexity)]
    fn prepare(
        &self,
        id: ConnectionId,
        socket: &OwnedFd,
    ) -> Result<(Arc<Arena>, Vec<(Bell, OwnedFd)>)> {
        let arena = Arena::new(&self.clients.rings, self.workers.count());
        let arena = arena.map_err(Error::system("make a client's memory"))?.ok_or_else(no_room)?;
        let bell =
            |worker| Ok((Bell::new(arena.memory(), worker).ok_or_else(no_room)?, event_fd()?));
        let bells = (0..self.workers.count()).map(bell).collect::<Result<_>>()?;
        self.watch(socket.as_raw_fd(), Token(id as usize))?;
        Ok((arena, bells))
    }

    pub(super) fn serve_requests(&mut self, now: Instant) {
        // Requests make commands, so they wait for a worker that is behind.
        if self.workers.has_unsent_commands() {
            return;
        }
        for _ in 0..TURN_REQUESTS {
            let Some(id) = self.clients.readable.pop_front() else { break };
            let Some(connection) = self.clients.connections.get_mut(&id) else { continue };
            match protocol::receive_request(&connection.socket) {
                Ok(request) => {
                    let is_slow = matches!(request, Request::Status);
                    self.clients.readable.push_back(id);
                    self.serve(now, id, request);
                    if is_slow {
                        break;
                    }
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {
                    connection.readable = false
                }
                Err(cause) => {
                    if cause.kind() == io::ErrorKind::InvalidData {
                        self.log.warn(now, format_args!("disconnected a client that sent rubbish"));
                    }
                    self.disconnect(now, id);
                }
            }
        }
    }

    fn serve(&mut self, now: Instant, id: ConnectionId, request: Request) {
        let mut signal = None;
        let reply = match request {
            Request::Close { handle } => {
                let connection = self.clients.connections.get_mut(&id);
                if let Some(handle) = connection.and_then(|found| found.handles.remove(&handle)) {
                    self.clients.close(now, handle, &mut self.control, &mut self.workers);
                }
                return;
            }
            Request::Status => self.write_status(now, id),
            _ if self.stop_at.is_some() => Err(Error::stopped()),
            Request::Publish { stream, deadline, priority, declared_rate, never_wait } => {
                let options = PublishOptions { deadline, priority, declared_rate, never_wait };
                self.publish(now, id, &stream, options)
            }
            Request::Subscribe { pattern, share, max_rate, unordered } => {
                Share::from_fraction(share).and_then(|share| {
                    let max_rate = settings::rate(max_rate)?;
                    let options = proto::SubscribeOptions { share: share.0, max_rate, unordered };
                    self.subscribe(now, id, &pattern, options)
                })
            }
            Request::SetShare { handle, share } => self.set_share(now, id, handle, share),
            Request::Signal { handle } => self.open_signal(id, handle).map(|socket| {
                signal = Some(socket);
                Reply::Done
            }),
        };
        let reply = reply.unwrap_or_else(Reply::from);
        let fds = signal.as_ref().map(OwnedFd::as_fd);
        let sent = self.connection(id).is_ok_and(|connection| {
            protocol::send(&connection.socket, &reply, fds.as_slice(), SendFlags::DONTWAIT).is_ok()
        });
        if !sent {
            self.disconnect(now, id);
        }
    }

    fn publish(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        stream: &str,
        options: PublishOptions,
    ) -> Result<Reply> {
        let name = settings::stream_name(stream)?;
        let options = self.context.settings.streams.apply(&name, options)?;
        let ring = self.connection(connection)?.arena.lease(Role::Publisher).ok_or_else(no_room)?;
        let id = self.control.open_publisher(now, name, options).map_err(refused)?;
        let worker = self.workers.owner(id.stream);
        let reply = Reply::Publisher { ring: place(&ring), worker, serial: id.serial };
        self.clients
            .add(connection, Handle { kind: Kind::Publisher(id), rings: vec![(worker, ring)] });
        Ok(reply)
    }

    fn subscribe(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        pattern: &str,
        options: proto::SubscribeOptions,
    ) -> Result<Reply> {
        let pattern = settings::pattern(pattern)?;
        let owner = pattern.exact().map(|name| self.workers.owner(StreamId::of(&name)));
        let workers = owner.map_or(0..self.workers.count(), |owner| owner..owner + 1);
        let arena = &self.connection(connection)?.arena;
        let rings = workers.map(|worker| Some((worker, arena.lease(Role::Subscriber)?)));
        let rings: Vec<_> = rings.collect::<Option<_>>().ok_or_else(no_room)?;

        let id = self.control.subscribe(now, pattern, options).map_err(refused)?;
        for (worker, ring) in &rings {
            let (ring, first, wildcard) = (ring.clone(), rings[0].1.clone(), owner.is_none());
            self.workers.send(*worker, Command::OpenSubscriber { id, ring, first, wildcard });
        }
        let reply =
            Reply::Subscriber { rings: rings.iter().map(|(_, ring)| place(ring)).collect() };
        self.clients.add(connection, Handle { kind: Kind::Subscriber(id), rings });
        Ok(reply)
    }

    fn set_share(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        handle: usize,
        share: f64,
    ) -> Result<Reply> {
        let (id, _) = self.subscriber(connection, handle)?;
        self.control.set_share(now, id, Share::from_fraction(share)?.0).map_err(refused)?;
        // The shards have the new share before the caller can publish again.
        self.flush(now);
        Ok(Reply::Done)
    }

    /// Returns the client's end.
    fn open_signal(&mut self, connection: ConnectionId, handle: usize) -> Result<OwnedFd> {
        let (id, handle) = self.subscriber(connection, handle)?;
        let workers: Vec<_> = handle.rings.iter().map(|&(worker, _)| worker).collect();
        let (ours, theirs) = protocol::socket_pair()?;
        // Nothing reads our end, so the client must not be able to fill it.
        rustix::net::shutdown(&ours, rustix::net::Shutdown::Read)
            .map_err(Error::system("shut a socket"))?;
        let ours = Arc::new(ours);
        for worker in workers {
            self.workers.send(worker, Command::Signal(id, ours.clone()));
        }
        Ok(theirs)
    }

    fn disconnect(&mut self, now: Instant, id: ConnectionId) {
        let Some(connection) = self.clients.connections.remove(&id) else { return };
        let _ = self.poll.registry().deregister(&mut SourceFd(&connection.socket.as_raw_fd()));
        for handle in connection.handles.into_values() {
            self.clients.close(now, handle, &mut self.control, &mut self.workers);
        }
        self.workers.send_to_all(|| Command::Disconnect(id));
    }

    pub(super) fn connection(&self, id: ConnectionId) -> Result<&Connection> {
        self.clients.connections.get(&id).ok_or_else(Error::stopped)
    }

    fn subscriber(
        &self,
        connection: ConnectionId,
        handle: usize,
    ) -> Result<(SubscriptionId, &Handle)> {
        match self.connection(connection)?.handles.get(&handle) {
            Some(handle @ Handle { kind: Kind::Subscriber(id), .. }) => Ok((*id, handle)),
            _ => Err(Error::invalid("there is no such subscriber; subscribe first")),
        }
    }
}

fn place(lease: &Lease) -> Place {
    (lease.ring().region().offset(), lease.ring().region().bytes())
}

fn refused(refusal: Refusal) -> Error {
    Error::new(ErrorKind::Refused, refusal.to_string())
}

fn no_room() -> Error {
    let text = "the node's memory for clients is all in use; close some, or raise --max-memory";
    Error::new(ErrorKind::Refused, text)
}
