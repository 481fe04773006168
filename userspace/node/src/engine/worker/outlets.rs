//! Copying the shard's deliveries into subscribers' rings, a whole rumor at a time.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use gravicast_proto::{Delivery, Sink, StreamId, StreamName, SubscriptionId, prefetch};
use gravicast_rings::{DeliveryHeader, Lease, Producer};
use rustc_hash::FxHashMap;
use rustix::net::{self, SendFlags};

const PAGE_BYTES: usize = 4096;

/// About a lone message with its header.
const SMALL_RECORD_BYTES: usize = 128;

pub(super) struct Outlets {
    outlets: FxHashMap<SubscriptionId, Outlet>,
    names: FxHashMap<StreamId, StreamName>,
    /// Those that were written to in this turn.
    written: Vec<SubscriptionId>,
    spills: Spills,
}

/// The outlets whose spill areas may hold a record, and the room that is left for more.
struct Spills {
    spilled: Vec<SubscriptionId>,
    room_bytes: usize,
}

struct Outlet {
    ring: Producer,
    /// The subscriber's first ring, on which it waits for all of them.
    first: Arc<Lease>,
    wildcard: bool,
    signal: Option<Arc<OwnedFd>>,
    written: bool,
    spilled_bytes: usize,
    _lease: Arc<Lease>,
}

impl Outlets {
    pub(super) fn new(spill_bytes: usize) -> Self {
        Self {
            outlets: FxHashMap::default(),
            names: FxHashMap::default(),
            written: Vec::new(),
            spills: Spills { spilled: Vec::new(), room_bytes: spill_bytes },
        }
    }

    pub(super) fn set_name(&mut self, stream: StreamId, name: StreamName) {
        self.names.insert(stream, name);
    }

    pub(super) fn forget_name(&mut self, stream: StreamId) {
        self.names.remove(&stream);
    }

    pub(super) fn open(
        &mut self,
        id: SubscriptionId,
        lease: Arc<Lease>,
        first: Arc<Lease>,
        wildcard: bool,
    ) {
        let ring = Producer::new(lease.ring().clone());
        let outlet = Outlet {
            ring,
            first,
            wildcard,
            signal: None,
            written: false,
            spilled_bytes: 0,
            _lease: lease,
        };
        self.outlets.insert(id, outlet);
        self.written.reserve(self.outlets.len());
        self.spills.spilled.reserve(self.outlets.len());
    }

    pub(super) fn set_signal(&mut self, id: SubscriptionId, socket: Arc<OwnedFd>) {
        if let Some(outlet) = self.outlets.get_mut(&id) {
            // The subscriber may have asked for a signal already, and had its request taken.
            signal(&socket);
            outlet.signal = Some(socket);
        }
    }

    pub(super) fn close(&mut self, id: SubscriptionId) {
        if let Some(outlet) = self.outlets.remove(&id).filter(|outlet| outlet.spilled_bytes > 0) {
            self.spills.room_bytes += outlet.spilled_bytes;
            self.spills.spilled.retain(|&spilled| spilled != id);
        }
    }

    /// Wakes the readers that wait and now have something, once for the whole turn.
    pub(super) fn wake_readers(&mut self) {
        for id in self.written.drain(..) {
            let Some(outlet) = self.outlets.get_mut(&id) else { continue };
            outlet.written = false;
            if outlet.first.ring().take_waiter()
                && let Some(socket) = &outlet.signal
            {
                signal(socket);
            }
        }
    }
}

impl Spills {
    /// Takes room for a record of `len` bytes in the spill area of `id`, which is empty.
    #[cold]
    fn reserve(
        &mut self,
        outlets: &mut FxHashMap<SubscriptionId, Outlet>,
        id: SubscriptionId,
        len: usize,
    ) -> bool {
        let bytes = len.next_multiple_of(PAGE_BYTES);
        if self.room_bytes < bytes {
            self.spilled.retain(|id| {
                let Some(outlet) = outlets.get_mut(id) else { return false };
                if !outlet.ring.has_spilled() {
                    outlet.ring.free_spill();
                    self.room_bytes += std::mem::take(&mut outlet.spilled_bytes);
                }
                outlet.spilled_bytes > 0
            });
        }
        let outlet = outlets.get_mut(&id).filter(|_| self.room_bytes >= bytes);
        let Some(outlet) = outlet else { return false };
        if outlet.spilled_bytes == 0 {
            self.spilled.push(id);
        } else {
            outlet.ring.free_spill();
        }
        self.room_bytes += std::mem::replace(&mut outlet.spilled_bytes, bytes);
        self.room_bytes -= bytes;
        true
    }
}

impl Sink for Outlets {
    fn offer(&mut self, id: SubscriptionId, delivery: &Delivery<'_>) -> bool {
        let Some(mut outlet) = self.outlets.get_mut(&id) else { return true };
        let name = outlet.wildcard.then(|| self.names.get(&delivery.stream)).flatten();
        let name = name.map_or("", StreamName::as_str).as_bytes();
        let &Delivery { origin, missed, sequence, packed, .. } = delivery;
        let len = DeliveryHeader::BYTES + name.len() + packed.len();
        if outlet.ring.spills(len) {
            if !outlet.ring.has_room(len) || !self.spills.reserve(&mut self.outlets, id, len) {
                return false;
            }
            let Some(found) = self.outlets.get_mut(&id) else { return true };
            outlet = found;
        }
        let header = DeliveryHeader { origin, missed, sequence, name_bytes: name.len() as u8 };
        let pushed = matches!(outlet.ring.push(&[&header.encode(), name, packed]), Ok(true));
        if pushed && !std::mem::replace(&mut outlet.written, true) {
            self.written.push(id);
        } else if pushed {
            outlet.ring.warm(len);
        }
        pushed
    }

    fn warm(&self, id: SubscriptionId) {
        if let Some(outlet) = self.outlets.get(&id) {
            outlet.ring.ring().warm();
            outlet.ring.warm(SMALL_RECORD_BYTES);
            prefetch(Arc::as_ptr(&outlet.first).cast(), size_of::<Lease>());
        }
    }
}

fn signal(socket: &OwnedFd) {
    // A socket that is full is readable already.
    let _ = net::send(socket, &[1], SendFlags::DONTWAIT | SendFlags::NOSIGNAL);
}
