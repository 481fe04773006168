//! What all the streams of a shard share.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rand::SeedableRng;
use rustc_hash::FxHashMap;

use super::ShardConfig;
use super::delay::Queued;
use super::origin::Origin;
use super::outbox::Outbox;
use super::pace::Progress;
use super::store::Pool;
use super::timers::Timers;
use crate::link::Sealer;
use crate::tuning::Push;
use crate::types::{DropReason, Drops, Instant, NodeId, PublisherId, Rng, SubscriptionId};
use crate::update::Event;
use crate::wire::data::{OriginKey, PAYLOAD_BYTES_MAX, Position};

/// Hints for the control plane are dropped once this many events wait.
const HINTS_MAX: usize = 1_024;

/// The least time between two doubts about a path, since each wakes the control plane.
const DOUBT_PERIOD: Duration = Duration::from_millis(10);

/// The period over which an origin is judged heavy.
const LOAD_PERIOD: Duration = Duration::from_millis(500);

pub(super) struct Context {
    pub(super) id: NodeId,
    pub(super) config: ShardConfig,
    /// The time of the call that is running.
    pub(super) now: Instant,
    pub(super) rng: Rng,
    pub(super) drops: Arc<Drops>,
    pub(super) pool: Pool,
    /// What the origins take besides their rumors.
    pub(super) table_bytes: usize,
    pub(super) outbox: Outbox,
    pub(super) timers: Timers,
    /// The origins that have work for the next `process`.
    pub(super) touched: VecDeque<OriginKey>,
    /// The origins that have rumors for the next round.
    pub(super) spreading: Vec<OriginKey>,
    /// The rumors that [`Push::Stacked`] has yet to queue.
    pub(super) fresh: VecDeque<(OriginKey, Position)>,
    pub(super) events: VecDeque<Event>,
    pub(super) writable: VecDeque<PublisherId>,
    /// All that the network has brought.
    pub(super) received: Progress,
    /// The longest queue on the way here that any origin has shown lately.
    pub(super) queued: Queued,
    /// All that each subscription has taken, and on how many streams it is.
    pub(super) readers: FxHashMap<SubscriptionId, (Progress, usize)>,
    /// Where a large message is joined.
    pub(super) joined: Vec<u8>,
    /// The heavy origins in the period `load_period`, and in the one before it.
    heavy: [usize; 2],
    /// The same for all the origins that added anything.
    active: [usize; 2],
    load_period: Instant,
    /// When a path may next be doubted.
    doubt_at: Instant,
}

/// What one origin has added to the store in one period.
#[derive(Debug, Default)]
pub(super) struct Load {
    period: Instant,
    bytes: usize,
}

impl Context {
    pub(super) fn new(config: ShardConfig, sealer: &Sealer, drops: Arc<Drops>) -> Self {
        Self {
            id: sealer.id(),
            now: Instant::START,
            rng: Rng::seed_from_u64(config.seed),
            config,
            outbox: Outbox::new(sealer.budget().bits_per_second(), drops.clone()),
            drops,
            pool: Pool::default(),
            table_bytes: 0,
            timers: Timers::default(),
            touched: VecDeque::new(),
            spreading: Vec::new(),
            fresh: VecDeque::new(),
            events: VecDeque::new(),
            writable: VecDeque::new(),
            received: Progress::default(),
            queued: Queued::default(),
            readers: FxHashMap::default(),
            joined: Vec::new(),
            heavy: [0; 2],
            active: [0; 2],
            load_period: Instant::START,
            doubt_at: Instant::START,
        }
    }

    pub(super) fn touch(&mut self, origin: &mut Origin) {
        if !std::mem::replace(&mut origin.touched, true) {
            self.touched.push_back(origin.source);
        }
    }

    /// Queues an event that will come again if it is lost.
    pub(super) fn hint(&mut self, event: Event) {
        if self.events.len() >= HINTS_MAX {
            self.drops.count(DropReason::HandoffFull);
        } else if self.events.back() != Some(&event) {
            self.events.push_back(event);
        }
    }

    /// Has the path to `node` checked, which may have stopped carrying large packets.
    pub(super) fn doubt_path(&mut self, node: NodeId) {
        if self.now >= self.doubt_at {
            self.doubt_at = self.now + DOUBT_PERIOD;
            self.hint(Event::Silent(node));
        }
    }

    /// Whether members take whatever comes, so that the weights alone make their shares.
    pub(super) fn is_blind(&self) -> bool {
        let tuning = &self.config.tuning;
        !tuning.repair && matches!(tuning.push, Push::Random | Push::Once { .. })
    }

    pub(super) fn rumor_bytes_max(&self) -> usize {
        self.config.memory_bytes / 4 * 3
    }

    pub(super) fn tables_are_full(&self) -> bool {
        self.table_bytes >= (self.config.memory_bytes / 4).max(1 << 20)
    }

    /// How much of one origin may be on its way here. Half of the store goes to this.
    pub(super) fn room_bytes(&self) -> usize {
        self.flight_bytes_max() / self.heavy_origins()
    }

    /// How far a local reader may trail one origin before it holds the publisher back. A quarter
    /// of the store goes to this.
    pub(super) fn slack_bytes(&self) -> usize {
        self.rumor_bytes_max() / 4 / self.heavy_origins()
    }

    /// Notes that an origin has added `bytes`. The heavy ones share the buffers evenly.
    pub(super) fn add_load(&mut self, load: &mut Load, bytes: usize) {
        let period = self.now.aligned(LOAD_PERIOD);
        if period != self.load_period {
            let follows = period - self.load_period <= LOAD_PERIOD;
            self.heavy = [0, if follows { self.heavy[0] } else { 0 }];
            self.active = [0, if follows { self.active[0] } else { 0 }];
            self.load_period = period;
        }
        if load.period != period {
            *load = Load { period, bytes: 0 };
            self.active[0] += 1;
        }
        let threshold = self.flight_bytes_max() / 64;
        if load.bytes <= threshold && load.bytes + bytes > threshold {
            self.heavy[0] += 1;
        }
        load.bytes += bytes;
    }

    /// How many origins have had a rumor lately.
    pub(super) fn active_origins(&self) -> usize {
        let is_recent = self.now <= self.load_period + LOAD_PERIOD;
        if is_recent { self.active[0].max(self.active[1]) } else { 0 }
    }

    /// Whether no origin has been heavy lately.
    pub(super) fn is_calm(&self) -> bool {
        self.heavy == [0; 2] || self.now > self.load_period + LOAD_PERIOD
    }

    fn heavy_origins(&self) -> usize {
        self.heavy[0].max(self.heavy[1]).max(1)
    }

    fn flight_bytes_max(&self) -> usize {
        // The rest of the receive queue is for repairs, reports and the control plane.
        let queue_bytes = self.config.receive_packets.saturating_mul(PAYLOAD_BYTES_MAX) / 4 * 3;
        queue_bytes.min(self.rumor_bytes_max() / 2)
    }
}
