//! What publishers and subscribers have in common.

use std::sync::Arc;

use gravicast_rings::{Ring, State};

use super::countdown::Countdown;
use super::session::Session;
use crate::error::{Error, Result};

/// A publisher's or a subscriber's place on its node. Dropping it leaves the stream.
#[derive(Debug)]
pub(super) struct Handle {
    session: Arc<Session>,
    /// The handle's first ring, in which the node writes the handle's state.
    ring: Ring,
}

impl Handle {
    pub(super) fn new(session: Arc<Session>, first_ring: Ring) -> Self {
        Self { session, ring: first_ring }
    }

    #[inline]
    pub(super) fn session(&self) -> &Session {
        &self.session
    }

    pub(super) fn first_ring(&self) -> &Ring {
        &self.ring
    }

    /// What requests name this handle by.
    pub(super) fn id(&self) -> usize {
        self.ring.region().offset()
    }

    #[inline]
    pub(super) fn check_open(&self) -> Result<()> {
        let open = self.session.is_up() && self.ring.state() != State::Closed;
        if open { Ok(()) } else { Err(Error::stopped()) }
    }

    /// Waits until the peers know of this handle. The node bounds that wait. False if `countdown`
    /// runs out first.
    pub(super) fn wait_until_ready(&self, countdown: &mut Countdown) -> Result<bool> {
        while self.ring.state() == State::Opening {
            self.check_open()?;
            let Some(sleep) = countdown.next_sleep() else { return Ok(false) };
            self.ring.sleep_while_opening(sleep);
        }
        Ok(true)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.session.close_handle(self.id());
    }
}
