//! The pairs of hosts between which no packet passes.

use gravicast_proto::Instant;
use rustc_hash::FxHashSet;

use crate::host_id::HostId;

/// One direction of a block. It keeps two sets and not their pairs, so that a large group can be
/// blocked from itself.
struct Rule {
    senders: FxHashSet<HostId>,
    recipients: FxHashSet<HostId>,
    until: Instant,
}

#[derive(Default)]
pub(super) struct Blocks {
    rules: Vec<Rule>,
}

impl Blocks {
    /// Blocks the packets from each of `senders` to each of `recipients`, up to the time `until`.
    pub(super) fn add(&mut self, senders: &[HostId], recipients: &[HostId], until: Instant) {
        let [senders, recipients] = [senders, recipients].map(|it| it.iter().copied().collect());
        self.rules.push(Rule { senders, recipients, until });
    }

    /// Whether a packet that arrives at `now` is dropped. A host always reaches itself.
    pub(super) fn drops(&mut self, now: Instant, from: HostId, to: HostId) -> bool {
        self.rules.retain(|rule| now < rule.until);
        let applies = |rule: &Rule| rule.senders.contains(&from) && rule.recipients.contains(&to);
        from != to && self.rules.iter().any(applies)
    }
}
