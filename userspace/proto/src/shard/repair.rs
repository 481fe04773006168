//! Retrieval: asking for gaps, and answering others' requests.
//!
//! A gap is asked first of the node that should have sent it, as soon as it shows. That costs
//! nothing if the node lacks it too, since it then pushes it once it is repaired itself. Only when
//! patience runs out does the request go in turn to the node that advertised the gap, another
//! member and the origin. Patience grows each time that this turns out to have been too early.

use std::time::Duration;

use super::context::Context;
use super::gaps::{Gap, Gaps};
use super::origin::Origin;
use super::store::Store;
use super::stream::Membership;
use crate::tuning::Push;
use crate::types::{Instant, NodeId};
use crate::update::Event;
use crate::wire::Writer;
use crate::wire::data::{Data, Request, Rumor, Via};

/// The least time between two requests for one gap, on top of the round trip: about a wake-up.
const TIMEOUT_MIN: Duration = Duration::from_micros(100);
/// What a round trip may take beyond twice the least, with no queue that beacons would show.
const JITTER: Duration = Duration::from_millis(10);
/// The longest that a queue is waited out. A clock that drifts can make one up.
const QUEUE_WAIT_MAX: Duration = Duration::from_secs(1);
/// Backing off stops here, so that a short deadline still has many tries at heavy loss.
const BACKOFF_MAX: Duration = Duration::from_millis(50);
/// The bounds of patience. The upper one is the worst that a starved machine was seen to need.
const PATIENCE: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(400)];

/// The most rumors of one origin that are asked for at a time, and in one range.
const IN_FLIGHT_MAX: f64 = 256.0;
const RANGE_MAX: f64 = 32.0;
/// The most rumors that are asked for again while no later request has been answered. The earlier
/// answers may only be in a queue, which asking for them all again would make worse.
const PROBES_MAX: f64 = 6.0;
/// The most rumors that one request is answered with.
const ANSWERS_MAX: usize = 256;

/// A rumor that is still asked for after this part of its deadline puts its path in doubt. The
/// routine check comes to a contact only every few seconds, which the deadline may not outlast.
const DOUBT_DIVISOR: u32 = 10;

/// After this many tries a member of a large stream turns to an origin that is no contact.
const STRANGER_ASKS: u16 = 18;

/// After this many tries a gap whose origin has left the cluster is given up.
const ORPHAN_ASKS: u16 = 24;

#[derive(Debug, Default)]
pub(super) struct Repair {
    /// The smoothed time from a request to its answer, and its mean deviation.
    round_trip: Option<(Duration, Duration)>,
    /// The least of those times.
    least: Option<Duration>,
    /// The patience above its lower bound, and when it last grew.
    extra_patience: (Duration, Instant),
    /// Whether the rumor being handled fills a gap that others than the parent were asked for.
    late: bool,
    /// When the latest request that has had an answer was sent.
    answered_at: Instant,
    /// When the gaps need another look.
    due_at: Instant,
    meet_at: Instant,
}

/// A request's stamp: the time in microseconds, and in the low bit whether it went afar.
fn stamp(now: Instant, afar: bool) -> u32 {
    now.uptime().as_micros() as u32 & !1 | u32::from(afar)
}

impl Repair {
    pub(super) fn came_late(&self) -> bool {
        self.late
    }

    /// Has the gaps looked at in the next pass.
    pub(super) fn wake(&mut self) {
        self.due_at = Instant::START;
    }

    /// Learns from a rumor, before it fills its gap. Returns the round trip if it is an answer.
    pub(super) fn observe(
        &mut self,
        now: Instant,
        rumor: &Rumor<'_>,
        gaps: &Gaps,
        store: &mut Store,
    ) -> Option<Duration> {
        if rumor.position != gaps.next() {
            self.wake();
        }
        match rumor.via {
            Via::Repair(sent) => {
                self.late = sent & 1 != 0;
                let micros = stamp(now, false).wrapping_sub(sent & !1);
                let asked_at = now - Duration::from_micros(micros.into());
                self.answered_at = self.answered_at.max(asked_at);
                let sample = Duration::from_micros(micros.into()).min(PATIENCE[1]);
                self.least = Some(self.least.map_or(sample, |least| least.min(sample)));
                let (mean, deviation) = self.round_trip.unwrap_or((sample, sample / 2));
                let deviation = (deviation * 3 + mean.abs_diff(sample)) / 4;
                self.round_trip = Some(((mean * 7 + sample) / 8, deviation));
                return Some(now - asked_at);
            }
            Via::Tree(_) if rumor.position < gaps.next() => {
                let overtaken = store.find(rumor.position).is_some_and(|held| held.marks.afar);
                if overtaken && now - self.extra_patience.1 > PATIENCE[0] {
                    self.extra_patience = ((self.patience(now) * 2).min(PATIENCE[1]), now);
                }
            }
            _ => {}
        }
        None
    }

    /// What was gained halves every five seconds.
    fn patience(&self, now: Instant) -> Duration {
        let (extra, grown_at) = self.extra_patience;
        PATIENCE[0] + extra / (1 << ((now - grown_at).as_secs() / 5).min(31))
    }

    /// Whether a request that was sent after the last one for `gap` has been answered.
    fn has_passed(&self, gap: &Gap) -> bool {
        // Stamps are rounded.
        self.answered_at > gap.asked_at + Duration::from_micros(3)
    }

    fn timeout(&self, context: &Context, node: NodeId) -> Duration {
        let measured = self.round_trip.map(|(mean, deviation)| mean + deviation * 4);
        let probed = || context.outbox.contact(node).map(|contact| contact.round_trip * 2);
        measured.or_else(probed).unwrap_or_default() + TIMEOUT_MIN
    }
}

impl Origin {
    /// Asks for the gaps that are due. Returns when to look again.
    pub(super) fn ask(&mut self, context: &mut Context, membership: &Membership) -> Instant {
        let now = context.now;
        if self.gaps.open.is_empty() || !context.config.tuning.repair {
            return Instant::NEVER;
        }
        if now < self.repair.due_at {
            return self.repair.due_at;
        }
        if membership.plan.complete && context.outbox.contact(self.source.origin.node).is_none() {
            while self.gaps.open.pop_front_if(|gap| gap.asks_afar >= ORPHAN_ASKS).is_some() {}
        }
        let other = membership.random_member(context, membership.step);
        let mut batch = Batch { to: None, ranges: [0; 512], len: 0 };
        let (mut due_at, mut in_flight, mut probes, mut slot) = (Instant::NEVER, 0.0, 0.0, 0);
        while in_flight < IN_FLIGHT_MAX
            && let Some(gap) = self.gaps.open.get(slot)
        {
            let (start, fraction) = (gap.range.start.index(), gap.share.fraction());
            let (mut ask_at, to) = self.next_ask(context, membership, gap, other);
            let is_probe = gap.asks > 0 && !self.repair.has_passed(gap);
            if is_probe && probes >= PROBES_MAX {
                // It is looked at again when a probe is answered or repeated.
                ask_at = Instant::NEVER;
            } else if ask_at <= now {
                let most = if is_probe { PROBES_MAX - probes } else { RANGE_MAX };
                self.gaps.split_at(start + (most.max(1.0) / fraction) as u64);
                let gap = &mut self.gaps.open[slot];
                gap.asked_at = now;
                gap.asks = gap.asks.saturating_add(1);
                gap.asks_afar = gap.asks_afar.saturating_add(to.afar.into());
                let range = gap.range.clone();
                if batch.to != Some(to) || !batch.add(&range) {
                    self.send_request(context, membership, &mut batch);
                    batch.to = Some(to);
                    batch.add(&range);
                }
                ask_at = self.next_ask(context, membership, &self.gaps.open[slot], other).0;
            }
            let gap = &self.gaps.open[slot];
            if gap.asks > 0 {
                let rumors = ((gap.range.end.index() - start) as f64 * fraction).max(1.0);
                in_flight += rumors;
                probes += if is_probe { rumors } else { 0.0 };
            }
            due_at = due_at.min(ask_at);
            slot += 1;
        }
        self.send_request(context, membership, &mut batch);
        self.repair.due_at = due_at;
        due_at
    }

    /// When to ask for `gap` next, and whom.
    fn next_ask(
        &self,
        context: &Context,
        membership: &Membership,
        gap: &Gap,
        other: Option<NodeId>,
    ) -> (Instant, Target) {
        let (now, tuning) = (context.now, &context.config.tuning);
        let run = self.runs.covering(gap.range.start.index());
        let parent = run.map_or(gap.advertiser, |run| run.parent);
        let queued = (self.beacons.queued(now) * 3 / 2).min(QUEUE_WAIT_MAX);
        let timeout = self.repair.timeout(context, parent).max(queued);
        // Round trips that were measured through a queue say little once it has drained.
        let retry =
            self.repair.least.map_or(timeout, |least| timeout.min(least * 2 + queued + JITTER));
        let (shown_at, wait) = match (tuning.push, run) {
            // The parent has pushed what comes after it, so it is lost.
            (Push::Divided, Some(run)) if gap.range.start < run.reached.0 => {
                (gap.opened_at, Duration::ZERO)
            }
            // It may be on its way while the parent keeps sending, unless that is a trickle.
            (Push::Divided, Some(run)) => {
                (run.reached.1.clamp(gap.opened_at, gap.opened_at + PATIENCE[1]), timeout)
            }
            (Push::Divided, None) => (gap.opened_at, timeout),
            // Retrieval only tops up, so push has its rounds first: three, in lpbcast.
            (Push::Once { .. }, _) => (gap.opened_at + tuning.round * 3, Duration::ZERO),
            (Push::Random | Push::Stacked(_), _) => {
                let left = (gap.expires_at - gap.opened_at) / 2;
                (gap.opened_at + left.min(tuning.round * tuning.rounds), Duration::ZERO)
            }
        };
        let backoff = (retry * (1 << (gap.asks / 3).min(8))).min(BACKOFF_MAX.max(retry));
        let ask_at = (shown_at + wait).max(if gap.asks > 0 { gap.asked_at + backoff } else { now });

        let origin = self.source.origin.node;
        if gap.range.start.index() < self.beacons.floor()
            && context.outbox.answers(origin)
            && gap.asks_afar % 4 < 3
        {
            // We were left behind, and the other members may have let go of it.
            return (ask_at, Target { node: origin, afar: true });
        }
        let patient = now - shown_at < self.repair.patience(now).max(timeout * 2);
        if patient && context.outbox.answers(parent) {
            return (ask_at, Target { node: parent, afar: false });
        }
        let node =
            [gap.advertiser, other.unwrap_or(origin), origin][usize::from(gap.asks_afar % 3)];
        // A loss near the root has a whole arc asking, which must not all become the origin's guests.
        let worth_meeting = membership.plan.complete || gap.asks_afar >= STRANGER_ASKS;
        let usable = (node == origin && worth_meeting) || context.outbox.answers(node);
        (ask_at, Target { node: if usable { node } else { other.unwrap_or(origin) }, afar: true })
    }

    fn send_request(&mut self, context: &mut Context, membership: &Membership, batch: &mut Batch) {
        let Some(to) = batch.to.take() else { return };
        let (now, len) = (context.now, std::mem::take(&mut batch.len));
        if context.outbox.contact(to.node).is_some() {
            let request = Request {
                step: membership.step,
                stamp: stamp(now, to.afar),
                age_max: self.cursors.iter().map(|it| it.age_max(now)).max().unwrap_or_default(),
                ranges: &batch.ranges[..len],
            };
            context.outbox.note(to.node, &Data::Request(self.source, request));
        } else if let Some(address) = self.beacons.address()
            && to.node == self.source.origin.node
            && now >= self.repair.meet_at
        {
            self.repair.meet_at = now + Duration::from_secs(1);
            context.hint(Event::Meet(to.node, address));
        }
    }

    /// Sends `from` what we have of its request, and tells it what is past hope.
    pub(super) fn answer(&mut self, context: &mut Context, from: NodeId, request: &Request<'_>) {
        let (now, share) = (context.now, request.step.share());
        // The requester's age is rounded down, and it measured it a moment ago.
        let age_max = request.age_max.saturating_add(Duration::from_millis(2));
        let young = self.store.seek_expiry(now + self.deadline.saturating_sub(age_max));
        let last_old = young.checked_sub(1).and_then(|slot| self.store.get(slot));
        let gone = last_old.map_or(0, |held| held.position.index() + 1).max(self.oldest());
        if request.ranges().next().is_some_and(|range| range.start.index() < gone) {
            context.outbox.note(from, &Data::Gone(self.source, gone));
        }
        // Other kinds of push have their rounds first, so a late request says nothing there.
        let divided = matches!(context.config.tuning.push, Push::Divided);
        let overdue = now + (self.deadline - self.deadline / DOUBT_DIVISOR);
        let (mut answers, mut looks) = (0, 0);
        for range in request.ranges() {
            let mut slot = self.store.seek(range.start).max(young);
            while let Some(held) = self.store.get_mut(slot).filter(|held| held.position < range.end)
            {
                let wanted = share.takes(self.source.origin, held.position.index());
                if wanted && !held.marks.is_underway(now, from) {
                    context.outbox.push(now, from, self.source, held, Via::Repair(request.stamp));
                    if divided && held.expires_at < overdue {
                        context.doubt_path(from);
                    }
                    answers += 1;
                }
                (slot, looks) = (slot + 1, looks + 1);
                if answers == ANSWERS_MAX || looks == 256 * ANSWERS_MAX {
                    return;
                }
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Target {
    node: NodeId,
    /// Patience with the parent has run out.
    afar: bool,
}

/// The ranges of one request.
struct Batch {
    to: Option<Target>,
    ranges: [u8; 512],
    len: usize,
}

impl Batch {
    fn add(&mut self, range: &std::ops::Range<crate::wire::data::Position>) -> bool {
        let mut writer = Writer::new(&mut self.ranges[self.len..]);
        let fits = Request::write_range(&mut writer, range);
        self.len += writer.len();
        fits
    }
}
