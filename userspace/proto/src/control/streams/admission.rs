//! What the node can still take on: declared rates against the bandwidth cap, and tables against
//! their memory.

use std::num::NonZeroU64;

use super::stream::Stream;
use crate::control::api::Refusal;
use crate::tuning::limits::SUBSCRIPTIONS_MAX;
use crate::tuning::streams::{
    FOREIGN_MEMORY_DIVISOR, MEMBERS_RESERVE_DIVISOR, MESSAGE_BITS, PUBLISHER_COPIES,
};
use crate::types::{Share, SubscribeOptions};

/// The node's limits, and how much of the bandwidth cap its streams have been promised.
pub(super) struct Admission {
    memory_bytes: usize,
    cap_bits: Option<NonZeroU64>,
    /// The sum of the streams' declared needs, in bits a second.
    committed_bits: u64,
}

/// What the control plane's tables hold now.
#[derive(Clone, Copy)]
pub(super) struct Usage {
    pub(super) bytes: usize,
    pub(super) streams: usize,
}

/// A stream that a subscription would be on.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    /// `None` if this node is not in the stream yet.
    pub(super) joined: Option<&'a Stream>,
    /// The messages a second that peers have declared.
    pub(super) others_rate: u64,
}

fn needed_bits(own_rate: u32, others_rate: u64, share: Share) -> u64 {
    let messages = f64::from(own_rate) * PUBLISHER_COPIES + others_rate as f64 * share.fraction();
    (messages * MESSAGE_BITS) as u64
}

impl Admission {
    pub(super) fn new(memory_bytes: usize, cap_bits: Option<NonZeroU64>) -> Self {
        Self { memory_bytes, cap_bits, committed_bits: 0 }
    }

    /// Whether one more member of a stream may be stored, where this node is `in_stream` or not.
    pub(super) fn has_room_for_member(&self, usage: Usage, in_stream: bool) -> bool {
        usage.bytes < self.memory_bytes / if in_stream { 1 } else { FOREIGN_MEMORY_DIVISOR }
    }

    pub(super) fn admit_subscriber(
        &self,
        usage: Usage,
        stream: Candidate<'_>,
        options: SubscribeOptions,
    ) -> Result<(), Refusal> {
        if stream.joined.is_some_and(|it| it.users().subscriber_count() >= SUBSCRIPTIONS_MAX) {
            return Err(Refusal::TooMany);
        }
        self.admit_memory(usage)?;
        self.admit_share([stream].into_iter(), options)
    }

    /// Whether the cap has room for a subscription with `options` on all of `streams`.
    pub(super) fn admit_share<'a>(
        &self,
        streams: impl Iterator<Item = Candidate<'a>>,
        options: SubscribeOptions,
    ) -> Result<(), Refusal> {
        let (mut needed, mut committed) = (0u64, 0);
        for Candidate { joined, others_rate } in streams {
            let limit =
                options.max_rate.map(|max| f64::from(max.get()) / others_rate.max(1) as f64);
            let share = options.share.min(Share::from_fraction(limit.unwrap_or(1.0)));
            let share = joined.map_or(share, |stream| stream.users().needed_share().max(share));
            let own_rate = joined.map_or(0, |stream| stream.users().declared_rate());
            needed = needed.saturating_add(needed_bits(own_rate, others_rate, share));
            committed += joined.map_or(0, Stream::committed_bits);
        }
        self.admit_bits(needed, committed)
    }

    /// Whether there is room for a publisher of `rate` messages a second.
    pub(super) fn admit_publisher(
        &self,
        usage: Usage,
        joined: Option<&Stream>,
        rate: u32,
    ) -> Result<(), Refusal> {
        self.admit_memory(usage)?;
        let committed = joined.map_or(0, Stream::committed_bits);
        self.admit_bits(committed + needed_bits(rate, 0, Share::NONE), committed)
    }

    fn admit_memory(&self, usage: Usage) -> Result<(), Refusal> {
        let limit_bytes = self.memory_bytes;
        if usage.bytes < limit_bytes - limit_bytes / MEMBERS_RESERVE_DIVISOR {
            return Ok(());
        }
        Err(Refusal::Memory { streams: usage.streams, limit_bytes })
    }

    /// Whether streams that now have `committed` bits a second may have `needed_bits`.
    fn admit_bits(&self, needed_bits: u64, committed: u64) -> Result<(), Refusal> {
        let Some(cap) = self.cap_bits else { return Ok(()) };
        let free_bits = cap.get().saturating_sub(self.committed_bits - committed);
        if needed_bits <= free_bits.max(committed) {
            return Ok(());
        }
        Err(Refusal::Bandwidth { needed_bits, free_bits, cap_bits: cap.get() })
    }

    /// Counts a stream's need anew, with the `others_rate` that peers have declared for it.
    pub(super) fn recommit(&mut self, stream: &mut Stream, others_rate: u64) {
        let (users, others_rate) = (stream.users(), others_rate.min(u32::MAX.into()));
        let bits = needed_bits(users.declared_rate(), others_rate, users.needed_share());
        self.committed_bits -= stream.commit_bits(bits);
        self.committed_bits += bits;
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU32;

    use super::*;

    #[test]
    fn a_rate_limit_lets_a_subscription_fit_under_the_cap() {
        let admission = Admission::new(1_000, NonZeroU64::new(1_000_000));
        let usage = Usage { bytes: 0, streams: 0 };
        let admit = |max_rate| {
            let options =
                SubscribeOptions { max_rate: NonZeroU32::new(max_rate), ..Default::default() };
            admission.admit_subscriber(
                usage,
                Candidate { joined: None, others_rate: 10_000 },
                options,
            )
        };
        assert!(matches!(admit(0), Err(Refusal::Bandwidth { needed_bits: 5_760_000, .. })));
        assert_eq!(admit(1_000), Ok(()));
    }

    #[test]
    fn memory_closes_to_foreign_members_then_to_new_users_and_last_to_own_members() {
        let admission = Admission::new(1_000, None);
        let open = |bytes| {
            let usage = Usage { bytes, streams: 0 };
            let [foreign, own] = [false, true].map(|it| admission.has_room_for_member(usage, it));
            [foreign, admission.admit_publisher(usage, None, 0).is_ok(), own]
        };
        assert_eq!([500, 875].map(open), [[false, true, true], [false, false, true]]);
    }
}
