//! The control thread: it runs the control plane, serves the local socket and follows the routes.

mod clients;
mod log;
mod requests;
mod status;
mod workers;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use gravicast_net::Network;
use gravicast_proto::{Control, Instant, Keyring, Notice};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use self::clients::Clients;
use self::log::Log;
pub(super) use self::workers::Workers;
use super::Context;
use super::links::{Alarm, Command, ConnectionId};
use crate::local::Listener;
use crate::{Error, Result};

/// Connections take the tokens from zero up.
const ALARM: Token = Token(usize::MAX - 1);
const NETWORK: Token = Token(usize::MAX - 2);
const LISTENER: Token = Token(usize::MAX - 3);

/// How long a stopping node waits for the members to get what it published: the default deadline.
const SETTLE_MAX: Duration = Duration::from_secs(5);

/// The wait for a worker whose queue is full.
const QUEUE_RETRY: Duration = Duration::from_millis(1);

/// From the node's owner, or the resolver, to the control thread.
pub(super) enum Order {
    Seeds(Vec<SocketAddr>),
    Keys(Keyring),
    Stop,
}

/// Sends [`Order`]s.
#[derive(Debug, Clone)]
pub(super) struct Orders {
    sender: Sender<Order>,
    alarm: Arc<Alarm>,
}

impl Orders {
    pub(super) fn channel(alarm: Arc<Alarm>) -> (Self, Receiver<Order>) {
        let (sender, receiver) = mpsc::channel();
        (Self { sender, alarm }, receiver)
    }

    /// False if the control thread has ended.
    pub(super) fn send(&self, order: Order) -> bool {
        let sent = self.sender.send(order).is_ok();
        self.alarm.wake_always();
        sent
    }
}

pub(super) struct ControlThread {
    context: Arc<Context>,
    control: Control,
    listener: Option<Listener>,
    // These drop in order: XDP is detached before the workers end, and clients hear of it last.
    network: Network,
    workers: Workers,
    clients: Clients,
    orders: Receiver<Order>,
    poll: Poll,
    log: Log,
    keys: usize,
    tick_at: Instant,
    /// Set once the node is stopping: when it gives up on its publishers.
    stop_at: Option<Instant>,
}

impl ControlThread {
    pub(super) fn new(
        context: Arc<Context>,
        control: Control,
        network: Network,
        workers: Workers,
        listener: Option<Listener>,
        orders: Receiver<Order>,
    ) -> Result<Self> {
        let thread = Self {
            control,
            listener,
            network,
            workers,
            clients: Clients::new(context.memory.rings_bytes),
            orders,
            poll: Poll::new().map_err(Error::system("open an epoll set"))?,
            log: Log::default(),
            keys: context.settings.keys.0.len(),
            tick_at: Instant::START,
            stop_at: None,
            context,
        };
        thread.watch(thread.workers.control_alarm().as_fd().as_raw_fd(), ALARM)?;
        thread.watch(thread.network.as_raw_fd(), NETWORK)?;
        if let Some(listener) = &thread.listener {
            thread.watch(listener.as_raw_fd(), LISTENER)?;
        }
        Ok(thread)
    }

    pub(super) fn run(&mut self) {
        let mut events = Events::with_capacity(256);
        loop {
            let now = self.context.now();
            self.turn(now);
            if self.workers.any_has_ended() {
                tracing::error!("a worker has failed, so the node stops");
                break;
            }
            if self.stop_at.is_some_and(|stop_at| now >= stop_at || self.clients.have_settled()) {
                break;
            }
            if let Err(cause) = self.sleep(&mut events) {
                tracing::error!("cannot wait for events, so the node stops: {cause}");
                break;
            }
        }
        let now = self.context.now();
        self.network.detach();
        self.control.leave(now);
        self.flush(now);
    }

    fn turn(&mut self, now: Instant) {
        self.take_orders(now);
        self.workers.collect(now, &mut self.control);
        self.serve_requests(now);
        if now >= self.control.poll_timeout() {
            self.control.handle_timeout(now);
        }
        if now >= self.tick_at {
            self.tick_at = now + Network::TICK;
            self.network.tick();
            self.log.tick(now, &self.context.drops);
            // Clients that came while the descriptors had run out are still waiting.
            self.accept(now);
        }
        self.flush(now);
    }

    fn take_orders(&mut self, now: Instant) {
        while let Ok(order) = self.orders.try_recv() {
            match order {
                Order::Seeds(seeds) => self.control.set_seeds(now, &seeds),
                Order::Keys(keys) => {
                    self.control.set_keys(&keys);
                    self.workers.send_to_all(|| Command::Keys(keys.clone()));
                    self.keys = keys.0.len();
                    tracing::debug!("reloaded the key file; keys in force: {}", self.keys);
                }
                Order::Stop => {
                    self.listener = None;
                    self.stop_at = Some(now + SETTLE_MAX);
                    self.clients.close_publishers(&mut self.workers);
                }
            }
        }
    }

    /// Passes on all that the control plane has to say.
    fn flush(&mut self, now: Instant) {
        self.workers.send_updates(&mut self.control);
        while let Some(notice) = self.control.poll_notice() {
            match notice {
                Notice::PublisherReady(id) => self.clients.publisher_ready(id, &mut self.workers),
                Notice::PublisherDrained(id) => self.clients.publisher_settled(id),
                Notice::SubscriptionReady(id) => self.clients.subscription_ready(id),
                Notice::PeerUp(id, address) => {
                    self.log.info(now, format_args!("peer {id} at {address} is up"));
                }
                Notice::PeerDown(id, address) => {
                    self.log.info(now, format_args!("peer {id} at {address} is gone"));
                }
            }
        }
        self.workers.flush(now, &mut self.control);
    }

    fn sleep(&mut self, events: &mut Events) -> io::Result<()> {
        let now = self.context.now();
        let due = self.control.poll_timeout().min(self.tick_at);
        let mut timeout = due.min(self.stop_at.unwrap_or(Instant::NEVER)) - now;
        if self.workers.is_backlogged() {
            timeout = QUEUE_RETRY;
        }
        let alarm = self.workers.control_alarm();
        alarm.set();
        if self.workers.have_output()
            || (self.clients.have_requests() && !self.workers.has_unsent_commands())
        {
            timeout = Duration::ZERO;
        }
        let outcome = self.poll.poll(events, Some(timeout));
        alarm.clear();
        for event in events.iter() {
            match event.token() {
                ALARM => {}
                NETWORK => self.network.handle_readable(),
                LISTENER => self.accept(now),
                Token(connection) => self.clients.mark_readable(connection as ConnectionId),
            }
        }
        outcome.or_else(|error| {
            if error.kind() == io::ErrorKind::Interrupted { Ok(()) } else { Err(error) }
        })
    }

    fn watch(&self, fd: RawFd, token: Token) -> Result<()> {
        let registry = self.poll.registry();
        registry
            .register(&mut SourceFd(&fd), token, Interest::READABLE)
            .map_err(Error::system("watch a descriptor"))
    }
}
