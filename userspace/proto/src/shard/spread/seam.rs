//! The one seam between a shard and its way of spreading rumors.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use super::leaves::LeafSet;
use super::routes::Routes;
use super::sampling::Sampling;
use crate::link::{Sealer, Transmit};
use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::shard::store::{Memory, Origins, RumorLog};
use crate::types::{DropReason, Instant, NodeId, Shape};
use crate::wire::data::{OriginKey, Position, Rumor};

/// A way to spread rumors. A shard has one, for all its streams.
///
/// Storing, repair, feedback and delivery are the same for every way. The default forwards on
/// arrival, and has only the first four methods. The rest do nothing for it: they are for the
/// papers' modes, which work in rounds.
pub(crate) trait Spread: Send {
    /// What the rest of the shard must assume about this way of spreading. It never changes.
    fn rules(&self) -> Rules;

    /// Decides who gets a copy of a rumor that has reached this node. It is in the origin's log,
    /// unless it is a duplicate of one that has left the log.
    ///
    /// If the rumor shows that another parent is responsible from some index on, returns that
    /// index, so that no gap is asked for across it.
    fn forward(
        &mut self,
        env: &mut Env,
        origin: Forwarding<'_>,
        arrival: Arrival<'_>,
    ) -> Option<u64>;

    /// Who should have pushed the rumors of a gap, and when they count as lost.
    fn expect(&self, routes: &Routes, gap: Missing) -> Expectation;

    /// Sends the copies that an origin's `routes` hold back, if they are due or if `at_once`.
    /// Returns when to call again.
    fn flush(&mut self, _env: &mut Env, _origin: Forwarding<'_>, _at_once: bool) -> Instant {
        Instant::NEVER
    }

    /// For GO: takes a rumor of a stream that this node is not in, or says why it is dropped.
    fn carry(
        &mut self,
        _env: &Env,
        _memory: &Memory,
        _from: NodeId,
        _key: OriginKey,
        _rumor: &Rumor<'_>,
    ) -> Result<(), DropReason> {
        Err(DropReason::NotMember)
    }

    /// For GO: takes what the control plane's half of the seam has worked out.
    fn handle_snapshot(&mut self, _snapshot: Arc<dyn Any + Send + Sync>) {}

    /// For rounds: does the work that is due for all origins together, after each has done its own.
    fn process(&mut self, _env: &mut Env, _memory: &mut Memory, _origins: &mut dyn Origins) {}

    /// For rounds: when [`Self::process`] or [`Self::poll_transmit`] next has work.
    fn poll_timeout(&self, _sealer: &Sealer) -> Instant {
        Instant::NEVER
    }

    /// For GO: fills and seals a packet that does not go through the outbox, once the outbox has
    /// none.
    fn poll_transmit(
        &mut self,
        _env: &mut Env,
        _origins: &mut dyn Origins,
        _sealer: &mut Sealer,
        _buffer: &mut [u8],
    ) -> Option<Transmit> {
        None
    }
}

/// How a way of spreading bears on repair and delivery.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rules {
    /// What makes a member's share.
    pub(crate) sampling: Sampling,
    /// How long after a gap shows push may still fill it. With repair off, the gap is then given
    /// up.
    pub(crate) push_lasts: Duration,
    /// Whether gaps are asked for as soon as they show, so that a request for an old rumor is a
    /// sign of a broken path.
    pub(crate) asks_promptly: bool,
    /// Whether origins choose a shape, pace their rumors and send parity.
    pub(crate) adapts: bool,
}

/// One origin, as far as spreading may see it.
pub(crate) struct Forwarding<'a> {
    pub(crate) log: &'a mut RumorLog,
    pub(crate) routes: &'a mut Routes,
    pub(crate) members: &'a Members,
    /// The members that the origin has excused from relaying.
    pub(crate) leaves: &'a LeafSet,
    pub(crate) shape: Shape,
    pub(crate) memory: &'a Memory,
}

/// How a rumor reached this node.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Arrival<'a> {
    /// A local publisher finished it.
    Published {
        position: Position,
        /// The turn of its block, if it goes in stripes.
        turn: u64,
        /// Until when its copies may be held back for company.
        gather_until: Instant,
    },
    /// Another node sent it.
    Received {
        from: NodeId,
        rumor: &'a Rumor<'a>,
        /// False for a duplicate.
        is_new: bool,
    },
}

/// Rumors that have not arrived.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Missing {
    /// The first of them.
    pub(crate) start: Position,
    /// When this node learnt that they exist.
    pub(crate) noticed_at: Instant,
    /// When they stop being worth having.
    pub(crate) expires_at: Instant,
}

/// What push was to do about some [`Missing`] rumors.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Expectation {
    /// The node that should have sent them, if any one node should.
    pub(crate) parent: Option<NodeId>,
    /// From when they are overdue.
    pub(crate) overdue_at: Instant,
    /// Whether they may still be on their way then, so that a round trip should pass before a
    /// request.
    pub(crate) may_be_in_flight: bool,
}
