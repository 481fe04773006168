//! The latest beacon of an origin, and making a beacon from what this node knows.

use std::net::SocketAddr;

use crate::shard::congestion::Gauge;
use crate::shard::env::Env;
use crate::shard::lag::Progress;
use crate::shard::members::Members;
use crate::shard::store::{Extent, Memory, RumorLog};
use crate::types::Instant;
use crate::wire::data::{Beacon, Leaves, Manner};

/// How this node stands with an origin: what its beacons and reports are made from.
pub(crate) struct Standing<'a> {
    pub(crate) log: &'a RumorLog,
    pub(crate) extent: Extent,
    /// The index before which even the origin has nothing.
    pub(crate) oldest: u64,
    /// The first index that the publisher should wait for on account of local subscribers.
    pub(crate) subscribers_floor: u64,
    pub(crate) memory: &'a Memory,
    /// All that the network has brought this shard, of any origin.
    pub(crate) received: Progress,
    /// Whether the gaps are losses, and not rumors that may still be on their way.
    pub(crate) gaps_are_overdue: bool,
    pub(crate) gauge: &'a Gauge,
    /// At an origin that calls the roll, until when it does.
    pub(crate) roll_call_until: Option<Instant>,
    /// Set if the origin is a publisher on this node.
    pub(crate) publisher: Option<Announcement>,
}

/// What only an origin's own node knows. The fields that a [`Beacon`] has too are described there.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Announcement {
    /// The index of the next rumor to be sent, and the number of its first message.
    pub(crate) head: (u64, u64),
    pub(crate) manner: Option<Manner>,
    pub(crate) closed: bool,
    pub(crate) leaves: Leaves,
    pub(crate) stride: u32,
    pub(crate) declared_rate: u32,
    pub(crate) priority: u8,
    /// Whether so little is outstanding that the publisher can do without reports for a while.
    pub(crate) is_light: bool,
}

/// The most recent beacon, and when it came or was made. Before the first, it gives the defaults.
#[derive(Debug, Default)]
pub(crate) struct LatestBeacon(Option<(Beacon, Instant)>);

impl LatestBeacon {
    /// Whether the publisher has ended.
    pub(crate) fn is_closed(&self) -> bool {
        self.field(|beacon| beacon.closed, false)
    }

    /// The index before which the origin has nothing.
    pub(crate) fn oldest(&self) -> u64 {
        self.field(|beacon| beacon.oldest, 0)
    }

    /// The index before which, by the origin's word, every member that keeps up has all.
    pub(crate) fn floor(&self) -> u64 {
        self.field(|beacon| beacon.floor, 0)
    }

    /// Messages a second, or zero if the publisher declared no rate.
    pub(crate) fn declared_rate(&self) -> u32 {
        self.field(|beacon| beacon.declared_rate, 0)
    }

    pub(crate) fn priority(&self) -> u8 {
        self.field(|beacon| beacon.priority, 1)
    }

    /// How the origin sends.
    pub(crate) fn manner(&self) -> Manner {
        self.field(|beacon| beacon.manner, None).unwrap_or_default()
    }

    /// Where the origin listens.
    pub(crate) fn address(&self) -> Option<SocketAddr> {
        self.field(|beacon| beacon.address, None)
    }

    /// Takes the beacon that this node's own publisher has just made.
    pub(super) fn replace(&mut self, now: Instant, beacon: Beacon) {
        self.0 = Some((beacon, now));
    }

    /// Takes a beacon or a digest from another node, unless it is out of date.
    pub(super) fn merge(&mut self, now: Instant, beacon: Beacon) {
        match self.0 {
            Some((latest, at)) if (latest.head, latest.closed) > (beacon.head, beacon.closed) => {
                // A digest may have run ahead of the tree. The tree's beacon still has the latest
                // floor and settings, but the digest's head stays, with the time that is left to
                // it.
                if beacon.route.is_some() && !latest.closed {
                    let (head, sequence) = (latest.head, latest.sequence);
                    let remaining = latest.remaining.saturating_sub(now - at);
                    self.replace(now, Beacon { head, sequence, remaining, ..beacon });
                }
            }
            _ => self.replace(now, beacon),
        }
    }

    /// The beacon to pass on `now`, with its times brought up to date.
    pub(super) fn as_of(&self, now: Instant, log: &RumorLog, members: &Members) -> Option<Beacon> {
        let (beacon, at) = self.0?;
        Some(Beacon {
            remaining: beacon.remaining.saturating_sub(now - at),
            origin_age: log.origin_age(now),
            weights_hash: members.plan().weights_hash,
            ..beacon
        })
    }

    /// A beacon with no route, of the rumors that this node knows of. A publisher announces its own
    /// settings and `reported_floor`; any other member repeats what it last heard.
    pub(super) fn describe(
        &self,
        env: &Env,
        members: &Members,
        own: &Standing<'_>,
        reported_floor: u64,
    ) -> Beacon {
        let known = (own.extent.next.index(), own.extent.next_sequence);
        let settings = own.publisher.unwrap_or_else(|| self.announcement(known));
        let (head, sequence) = settings.head;
        let (floor, address) = match own.publisher {
            Some(_) => (reported_floor.min(head), Some(env.settings.advertise)),
            None => (self.floor(), self.address()),
        };
        Beacon {
            oldest: own.oldest.min(head),
            floor,
            head,
            sequence,
            closed: settings.closed,
            remaining: own.log.expires_at() - env.now,
            origin_age: own.log.origin_age(env.now),
            stride: settings.stride,
            declared_rate: settings.declared_rate,
            priority: settings.priority,
            weights_hash: members.plan().weights_hash,
            address,
            route: None,
            leaves: settings.leaves,
            manner: settings.manner,
        }
    }

    fn announcement(&self, head: (u64, u64)) -> Announcement {
        Announcement {
            head,
            manner: self.field(|beacon| beacon.manner, None),
            closed: self.is_closed(),
            leaves: self.field(|beacon| beacon.leaves, Leaves::default()),
            stride: self.field(|beacon| beacon.stride, u32::MAX),
            declared_rate: self.declared_rate(),
            priority: self.priority(),
            is_light: false,
        }
    }

    fn field<T>(&self, read: impl FnOnce(&Beacon) -> T, default: T) -> T {
        self.0.as_ref().map_or(default, |(beacon, _)| read(beacon))
    }
}
