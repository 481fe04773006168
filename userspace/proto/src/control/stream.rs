//! What the control plane keeps for one stream that this node is in.
//!
//! The subscribers of one wildcard form a circle, which is kept like a stream but carries no
//! messages. It has a pattern for a name, and the shards never hear of it.

use std::sync::Arc;

use super::directory::Search;
use super::meter::Meter;
use super::polls::Poller;
use super::view::View;
use crate::types::{Instant, Pattern, Plan, Share, StreamCounters, StreamName, SubscriptionId};
use crate::wire::control::{SubgroupKey, Weights};

/// The most subgroups whose sizes and weights are kept, which fit one packet.
pub(super) const SUBGROUPS_MAX: usize = 100;

pub(super) struct Stream {
    pub(super) pattern: Pattern,
    /// `None` for a circle.
    pub(super) name: Option<StreamName>,
    pub(super) counters: Arc<StreamCounters>,
    pub(super) readers: Vec<Reader>,
    /// Each local publisher's serial and declared rate.
    pub(super) publishers: Vec<(u32, u32)>,
    pub(super) view: View,
    /// What members say of their subgroups' sizes, smoothed.
    sizes: Vec<(SubgroupKey, f32)>,
    pub(super) plan: Option<Arc<Plan>>,
    /// What a leader has spread, if any has.
    pub(super) weights: Option<Weights>,
    /// When we last sent our weights to a node that has others.
    pub(super) offered_at: Instant,
    pub(super) poller: Option<Box<Poller>>,
    pub(super) search: Search,
    pub(super) meter: Meter,
    /// Whether we tell wildcard subscribers that messages reach us.
    pub(super) fed: bool,
    /// When a publisher or a fed member was last in sight.
    pub(super) sourced_at: Instant,
    /// Its part of the bandwidth cap, in bits a second.
    pub(super) committed_bits: u64,
}

/// A subscription's place on a stream.
pub(super) struct Reader {
    pub(super) id: SubscriptionId,
    pub(super) share: Share,
    /// What its rate limit leaves of the share.
    pub(super) demand: Share,
    pub(super) by_wildcard: bool,
}

impl Stream {
    pub(super) fn new(now: Instant, pattern: Pattern, counters: Arc<StreamCounters>) -> Self {
        Self {
            name: pattern.exact(),
            pattern,
            meter: Meter::new(&counters),
            counters,
            readers: Vec::new(),
            publishers: Vec::new(),
            view: View::default(),
            sizes: Vec::new(),
            plan: None,
            weights: None,
            offered_at: Instant::START,
            poller: None,
            search: Search::default(),
            fed: false,
            sourced_at: now,
            committed_bits: 0,
        }
    }

    /// The share that this node needs.
    pub(super) fn share(&self) -> Share {
        let shares = self.readers.iter().map(|reader| reader.share.min(reader.demand));
        shares.max().unwrap_or(Share::NONE)
    }

    /// The messages a second that local publishers have declared.
    pub(super) fn declared_rate(&self) -> u32 {
        self.publishers.iter().fold(0, |sum, &(_, rate)| sum.saturating_add(rate))
    }

    pub(super) fn size_of(&self, subgroup: SubgroupKey) -> Option<u32> {
        self.sizes.iter().find(|size| size.0 == subgroup).map(|size| size.1.round() as u32)
    }

    pub(super) fn note_size(&mut self, subgroup: SubgroupKey, size: u32) {
        if let Some((_, smoothed)) = self.sizes.iter_mut().find(|size| size.0 == subgroup) {
            *smoothed += (size as f32 - *smoothed) / 8.0;
            return;
        }
        if self.sizes.len() == SUBGROUPS_MAX {
            self.sizes.remove(0);
        }
        self.sizes.push((subgroup, size as f32));
    }
}
