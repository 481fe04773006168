//! A local publisher: sealing its messages into rumors.

use std::time::Duration;

use super::Shard;
use super::context::Context;
use super::flow::Flow;
use super::gather::Gather;
use super::leaves::Slow;
use super::linger::Linger;
use super::origin::Origin;
use super::relay::RUN;
use super::store::{self, Held, Marks};
use super::stream::{Membership, Stream};
use crate::link::OVERHEAD_BYTES;
use crate::types::{Instant, NodeId, OriginId, PublishOptions, PublisherId, Step};
use crate::update::Event;
use crate::wire::data::{
    Beacon, Data, OriginKey, PARTS_MAX, PAYLOAD_BYTES_MAX, Position, Route, Rumor, Via,
};
use crate::wire::{MESSAGE_BYTES_MAX, PACKET_BYTES_MIN, Writer};

/// Keeps the place in a run within three bytes on the wire.
const RUN_RUMORS_MAX: u64 = 1 << 17;

/// How often a publisher that waits for the bandwidth cap looks again.
const BACKLOG_RETRY: Duration = Duration::from_millis(2);

/// The UDP payload that rumors are sized for: what a 1,500-byte MTU carries. A larger packet stacks
/// several, so a rumor can still cross an ordinary link whole.
const PACKET_BYTES_MAX: usize = 1_472;

#[derive(Debug)]
pub(super) struct Publisher {
    id: PublisherId,
    options: PublishOptions,
    flow: Flow,
    slow: Slow,
    pub(super) gather: Gather,
    open: Option<Open>,
    linger: Linger,
    /// The index of the current run's first rumor, and when it was sealed.
    run: Option<(u64, Instant)>,
    /// The longest payload that fits a packet in this run.
    payload_bytes: usize,
    refused: bool,
    closed: bool,
    settled: bool,
}

/// A rumor that still takes messages.
#[derive(Debug)]
struct Open {
    payload: Vec<u8>,
    bytes_max: usize,
    count: u16,
}

/// Takes one publisher's messages.
pub struct Intake<'a> {
    shard: &'a mut Shard,
    source: OriginKey,
    /// Kept here for the batch, so that adding a message looks nothing up.
    open: Option<Open>,
    count_max: u16,
}

impl Shard {
    /// `None` if `Update::Publish` has not come yet, or the publisher is closed. Keep the intake for
    /// a whole batch: the next `process` sends what should not wait for company.
    pub fn intake(&mut self, now: Instant, id: PublisherId) -> Option<Intake<'_>> {
        self.context.now = now;
        let source = source(&self.context, id);
        let (_, origin) = self.streams.origin(source)?;
        self.context.touch(origin);
        let open = origin.publisher.as_mut().filter(|publisher| !publisher.closed)?.open.take();
        let count_max = self.context.config.tuning.rumor_messages_max;
        Some(Intake { shard: self, source, open, count_max })
    }

    /// Ends a publisher, once all its messages are pushed.
    pub fn close_publisher(&mut self, now: Instant, id: PublisherId) {
        self.context.now = now;
        if let Some((membership, origin)) = self.streams.origin(source(&self.context, id)) {
            origin.seal(&mut self.context, membership);
            if let Some(publisher) = &mut origin.publisher {
                publisher.closed = true;
            }
            self.context.touch(origin);
        }
    }
}

fn source(context: &Context, id: PublisherId) -> OriginKey {
    OriginKey { stream: id.stream, origin: OriginId { node: context.id, serial: id.serial } }
}

impl Intake<'_> {
    /// Takes a message of at most [`MESSAGE_BYTES_MAX`]. False means that flow control has no room:
    /// keep the message until [`Shard::poll_writable`] names this publisher.
    #[inline]
    pub fn push(&mut self, message: &[u8]) -> bool {
        match &mut self.open {
            Some(open) if open.count < self.count_max && open.fits(message) => {
                open.add(message);
                true
            }
            _ => self.push_to_new_rumor(message),
        }
    }

    fn push_to_new_rumor(&mut self, message: &[u8]) -> bool {
        let context = &mut self.shard.context;
        let Some((membership, origin)) = self.shard.streams.origin(self.source) else {
            return false;
        };
        if let Some(open) = self.open.take() {
            origin.seal_open(context, membership, open);
        }
        let Some(bytes_max) = origin.admit(context, membership) else { return false };
        let mut open = Open { payload: context.pool.take(bytes_max), bytes_max, count: 0 };
        if open.fits(message) {
            open.add(message);
            self.open = Some(open);
        } else {
            context.pool.give(open.payload);
            origin.seal_split(context, membership, message);
        }
        self.shard.keep_within_memory();
        true
    }
}

impl Drop for Intake<'_> {
    fn drop(&mut self) {
        if let Some((_, origin)) = self.shard.streams.origin(self.source)
            && let Some(publisher) = &mut origin.publisher
        {
            publisher.open = self.open.take();
        }
    }
}

impl Open {
    #[inline]
    fn fits(&self, message: &[u8]) -> bool {
        let prefix = if message.len() < 0x80 { 1 } else { 2 };
        self.payload.len() + prefix + message.len() <= self.bytes_max
    }

    #[inline]
    fn add(&mut self, message: &[u8]) {
        match message.len() {
            len @ ..0x80 => self.payload.push(len as u8),
            len => self.payload.extend_from_slice(&[len as u8 | 0x80, (len >> 7) as u8]),
        }
        self.payload.extend_from_slice(message);
        self.count += 1;
    }
}

impl Stream {
    pub(super) fn open_publisher(
        &mut self,
        context: &mut Context,
        id: PublisherId,
        options: PublishOptions,
    ) {
        let source = source(context, id);
        let mut origin = Origin::new(context, &self.membership, source, Duration::ZERO);
        origin.deadline = options.deadline.min(PublishOptions::DEADLINE_MAX);
        origin.publisher = Some(Box::new(Publisher {
            id,
            options,
            flow: Flow::new(context.now, context.room_bytes()),
            slow: Slow::default(),
            gather: Gather::default(),
            open: None,
            linger: Linger::default(),
            run: None,
            payload_bytes: 0,
            refused: false,
            closed: false,
            settled: false,
        }));
        origin.announce(context.now);
        context.touch(&mut origin);
        self.origins.insert(source.origin, origin);
    }
}

impl Publisher {
    pub(super) fn warm(&self) {
        self.flow.warm();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.closed
    }

    /// Whether it can do without reports for a while.
    pub(super) fn is_light(&self, context: &Context) -> bool {
        !self.closed && self.waits(context) && self.flow.is_light()
    }

    pub(super) fn release(mut self, context: &mut Context) {
        if let Some(open) = self.open.take() {
            context.pool.give(open.payload);
        }
        self.settle(context);
        context.events.push_back(Event::PublisherGone(self.id));
    }

    /// Fills in what only the publisher knows.
    pub(super) fn describe(&self, context: &Context, beacon: &mut Beacon) {
        beacon.closed = self.closed;
        beacon.leaves = self.slow.leaves();
        beacon.stride = if self.waits(context) { self.flow.stride(context.now) } else { u32::MAX };
        beacon.declared_rate = self.options.declared_rate.map_or(0, Into::into);
        beacon.priority = self.options.priority.get();
        beacon.address = Some(context.config.advertise);
    }

    fn settle(&mut self, context: &mut Context) {
        if !std::mem::replace(&mut self.settled, true) {
            context.events.push_back(Event::PublisherDrained(self.id));
        }
    }

    fn waits(&self, context: &Context) -> bool {
        context.config.tuning.flow_control && !self.options.never_wait
    }

    fn has_room(&self, context: &Context) -> bool {
        let blocked = !self.flow.has_tokens() || context.outbox.is_backed_up(self.id.stream);
        !(blocked && self.waits(context))
    }
}

impl Origin {
    /// Seals the open rumor, if this is a publisher and has one.
    pub(super) fn seal(&mut self, context: &mut Context, membership: &Membership) {
        if let Some(open) = self.publisher.as_mut().and_then(|publisher| publisher.open.take()) {
            self.seal_open(context, membership, open);
        }
    }

    /// Seals the open rumor once it has lingered. Returns when that will be.
    pub(super) fn seal_when_due(
        &mut self,
        context: &mut Context,
        membership: &Membership,
    ) -> Instant {
        let Some(publisher) = &self.publisher else { return Instant::NEVER };
        let Some(open) = &publisher.open else { return Instant::NEVER };
        // No message as long as those before it would fit.
        let full = open.payload.len() + open.payload.len() / usize::from(open.count)
            > open.bytes_max
            || open.count >= context.config.tuning.rumor_messages_max;
        let due_at = publisher.linger.end(context.now);
        if !full && due_at > context.now {
            return due_at;
        }
        self.seal(context, membership);
        Instant::NEVER
    }

    /// A member has asked for rumors. Smaller ones cost more bytes, so they are no answer to a queue.
    pub(super) fn note_request(&mut self, context: &Context) {
        let congested = self.beacons.least().is_some_and(|least| !least.queued.is_zero());
        if let Some(publisher) = &mut self.publisher {
            publisher.linger.note_request(context.now, !congested && !context.outbox.is_capped());
        }
    }

    /// Refills the bucket from the reports, and tells who waits for that. Returns when to look again.
    pub(super) fn run_publisher(&mut self, context: &mut Context) -> Instant {
        let Some(publisher) = &mut self.publisher else { return Instant::NEVER };
        let (now, least) = (context.now, self.beacons.least());
        let floor = least.map_or(u64::MAX, |least| least.floor);
        let room = least.map_or(usize::MAX, |least| least.room_bytes as usize);
        let room = room.min(context.rumor_bytes_max() / 2);
        publisher.slow.note(now, least.and_then(|least| least.slow));
        let queued = least.map_or(Duration::ZERO, |least| least.queued);
        let expires_at = publisher.flow.refill(now, floor, room, queued, self.deadline);

        let all_have_it = least.is_some() && floor >= self.gaps.next().index();
        if publisher.closed && (all_have_it || now >= self.expires_at) {
            publisher.settle(context);
        }
        if publisher.refused && publisher.has_room(context) {
            publisher.refused = false;
            context.writable.push_back(publisher.id);
        }
        match publisher.refused {
            true if publisher.flow.has_tokens() => now + BACKLOG_RETRY,
            true => expires_at,
            false => Instant::NEVER,
        }
    }

    /// Starts a rumor if flow control allows. Returns the longest payload that it may have.
    fn admit(&mut self, context: &Context, membership: &Membership) -> Option<usize> {
        let (now, index, age) = (context.now, self.gaps.next().index(), self.age(context.now));
        let publisher = self.publisher.as_mut()?;
        if !publisher.has_room(context) {
            if !std::mem::replace(&mut publisher.refused, true) {
                membership.counters.waits.add(1);
            }
            return None;
        }
        let lasts = |(start, at): (u64, Instant)| now - at < RUN && index - start < RUN_RUMORS_MAX;
        if !publisher.run.is_some_and(lasts) {
            publisher.run = Some((index, now));
            self.runs.note(index, context.id, None, (Position::of(index), now));
            let widest = Rumor {
                position: Position::of(index + RUN_RUMORS_MAX),
                parts: 1,
                sequence: self.next_sequence + RUN_RUMORS_MAX * PAYLOAD_BYTES_MAX as u64,
                count: PAYLOAD_BYTES_MAX as u16,
                run_back: RUN_RUMORS_MAX as u32,
                age: self.deadline,
                deadline: self.deadline,
                origin_age: age + RUN + self.deadline,
                via: Via::Tree(Route { step: Step::ALL, end: NodeId(0), lowest: Step::ALL }),
                payload: &[],
            };
            publisher.payload_bytes = payload_bytes(context, self.source, widest);
        }
        Some(publisher.payload_bytes)
    }

    fn seal_open(&mut self, context: &mut Context, membership: &Membership, open: Open) {
        let payload = context.pool.shrink(open.payload);
        self.publish(context, membership, payload, open.count, 1);
    }

    /// Publishes a message that is larger than a packet, as the parts of one rumor.
    fn seal_split(&mut self, context: &mut Context, membership: &Membership, message: &[u8]) {
        let Some(publisher) = &self.publisher else { return };
        let mut prefix = [0; 4];
        let mut writer = Writer::new(&mut prefix);
        let mut message = &message[..message.len().min(MESSAGE_BYTES_MAX)];
        writer.varint(message.len() as u64);
        let prefix_len = writer.len();
        let mut prefix = &prefix[..prefix_len];

        // The part's number and the count of parts take two bytes each.
        let part_bytes = publisher.payload_bytes - 4;
        let parts = (prefix.len() + message.len()).div_ceil(part_bytes) as u16;
        debug_assert!(parts <= PARTS_MAX);
        for _ in 0..parts {
            let (part, rest) = message.split_at(message.len().min(part_bytes - prefix.len()));
            let mut payload = context.pool.take(prefix.len() + part.len());
            payload.extend_from_slice(std::mem::take(&mut prefix));
            payload.extend_from_slice(part);
            message = rest;
            self.publish(context, membership, payload, 1, parts);
        }
    }

    fn publish(
        &mut self,
        context: &mut Context,
        membership: &Membership,
        payload: Vec<u8>,
        count: u16,
        parts: u16,
    ) {
        let Some(publisher) = &mut self.publisher else { return context.pool.give(payload) };
        let (now, position) = (context.now, self.gaps.next());
        let gap = publisher.linger.note_seal(now, payload.len());
        if position.part() == 0 {
            let patience = publisher.linger.length(now).min(self.deadline / 4);
            publisher.gather.note_rumor(now, gap, patience);
        }
        if publisher.waits(context) {
            publisher.flow.take(now, position.index(), store::cost(payload.len()));
        }
        let held = Held {
            position,
            parts,
            sequence: self.next_sequence,
            count,
            run_back: publisher.run.map_or(0, |(start, _)| position.index() - start) as u32,
            expires_at: now + self.deadline,
            payload,
            marks: Marks::default(),
        };
        let next = position.next(parts);
        self.gaps
            .fill(position..next, Self::sighting(context, membership, context.id, self.deadline));
        if next.part() == 0 {
            self.next_sequence += u64::from(count);
            membership.counters.published.add(count.into());
        }
        self.hold(context, membership, held, Via::Random);
        context.touch(self);
    }
}

/// What a packet has left for the payload of a rumor with the header of `widest`.
fn payload_bytes(context: &Context, source: OriginKey, widest: Rumor<'_>) -> usize {
    let mut header = [0; 128];
    let mut writer = Writer::new(&mut header);
    Data::Rumor(source, widest).write(&mut writer);
    let packet = usize::from(context.config.packet_bytes).clamp(PACKET_BYTES_MIN, PACKET_BYTES_MAX);
    (packet - OVERHEAD_BYTES - writer.len()).min(PAYLOAD_BYTES_MAX)
}
