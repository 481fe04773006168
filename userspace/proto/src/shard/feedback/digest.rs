//! Digests: beacons to random members, which reach those whom the tree of beacons may miss.

use crate::shard::env::Env;
use crate::shard::members::Members;
use crate::shard::store::RumorLog;
use crate::tuning::feedback::{DIGEST_PERIOD, ORPHAN_DIGEST_PERIOD};
use crate::types::{Instant, NodeId, Step};

/// The timer for one origin's digests.
#[derive(Debug, Default)]
pub(super) struct Digests {
    due_at: Instant,
}

impl Digests {
    /// The member that should get a digest now, if any, and when to look again.
    ///
    /// Digests go out only while the origin has live rumors and its tree may have holes: because
    /// the stream has outgrown the view, or because the origin no longer answers.
    pub(super) fn poll(
        &mut self,
        env: &mut Env,
        members: &Members,
        log: &RumorLog,
    ) -> (Option<NodeId>, Instant) {
        let (root, complete) = (log.key().origin.node, members.plan().complete);
        let has_root = root == env.settings.id || env.outbox.answers(root);
        if (complete && has_root) || log.expires_at() <= env.now {
            return (None, Instant::NEVER);
        }
        if self.due_at > env.now {
            return (None, self.due_at);
        }
        self.due_at = env.now + if complete { ORPHAN_DIGEST_PERIOD } else { DIGEST_PERIOD };
        (env.random_member(members, Step::NONE).filter(|&member| member != root), self.due_at)
    }
}
