//! The roll call: how an origin finds the members that its trees miss.
//!
//! Beyond the view, nobody can tell whether a relay reaches all of its arc, and a child that does not
//! answer its parent may still hear the origin. In those cases the origin sends a digest in turn to
//! every member that it has as a contact. One that has had no beacons answers, and becomes a *stray*:
//! the origin sends it beacons and rumors itself, until it says that it has a parent again.

use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::tuning::feedback::{ROLL_CALL_PERIOD, ROLL_CALL_STEPS, STRAYS_MAX};
use crate::types::{Instant, NodeId, Step};

/// One local publisher's roll call.
#[derive(Debug, Default)]
pub(super) struct Roll {
    due_at: Instant,
    /// The place among the members of the next one to be called.
    next: u16,
    strays: Vec<(NodeId, Step)>,
}

impl Roll {
    pub(super) fn strays(&self) -> &[(NodeId, Step)] {
        &self.strays
    }

    /// Gives `call` the members whose turn it is, if the call goes on `until` later. Returns when to
    /// look again.
    pub(super) fn call(
        &mut self,
        env: &mut Env,
        members: &Members,
        until: Instant,
        mut call: impl FnMut(&mut Env, NodeId),
    ) -> Instant {
        if env.now >= until {
            return Instant::NEVER;
        }
        if self.due_at <= env.now {
            self.due_at = env.now + ROLL_CALL_PERIOD;
            let count = members.contacts().count();
            let (skipped, called) = (usize::from(self.next), count.div_ceil(ROLL_CALL_STEPS));
            for (node, _) in members.contacts().skip(skipped).take(called) {
                if env.outbox.contact(node).is_some_and(|it| it.knows_stripes && !it.suspect) {
                    call(env, node);
                }
            }
            self.next = if skipped + called < count { (skipped + called) as u16 } else { 0 };
        }
        self.due_at
    }

    /// `node` says that it gets no beacons.
    pub(super) fn adopt(&mut self, node: NodeId, members: &Members) {
        if self.strays.len() < STRAYS_MAX && !self.strays.iter().any(|stray| stray.0 == node) {
            self.strays.extend(members.contacts().find(|member| member.0 == node));
        }
    }

    /// Lets go of the strays that are no longer such members, or for which `has_left` holds.
    pub(super) fn retain(&mut self, members: &Members, has_left: impl Fn(NodeId) -> bool) {
        self.strays.retain(|stray| !has_left(stray.0) && members.contacts().any(|it| it == *stray));
    }
}
