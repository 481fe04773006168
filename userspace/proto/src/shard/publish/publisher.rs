//! One local publisher, from its first message until its members have the last.

use std::time::Duration;

use super::linger::Linger;
use super::packing::OpenRumor;
use super::run::CurrentRun;
use super::window::{Acknowledged, SendWindow};
use crate::shard::env::Env;
use crate::shard::feedback::Announcement;
use crate::shard::spread::SlowMembers;
use crate::shard::store::{Extent, Memory, Pool, RumorLog, cost};
use crate::tuning::publish::BACKLOG_RETRY;
use crate::types::{Instant, PublishOptions, PublisherId, StreamCounters};
use crate::update::Event;
use crate::wire::data::{Position, Report};

/// What an origin has besides the state of any member, when it is on this node.
#[derive(Debug)]
pub(crate) struct Publisher {
    id: PublisherId,
    options: PublishOptions,
    /// Whether flow control applies.
    waits: bool,
    window: SendWindow,
    slow: SlowMembers,
    open: Option<OpenRumor>,
    linger: Linger,
    run: Option<CurrentRun>,
    /// It has been refused a message, and must be told when there is room.
    is_refused: bool,
    is_closed: bool,
    /// The control plane has been told that the members have all of its messages.
    is_drained: bool,
}

/// What the publisher decides about a rumor that it has finished.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Finished {
    /// How many rumors before it belong to the same run.
    pub(crate) run_back: u32,
    /// Until when its copies may be held back for company.
    pub(crate) gather_until: Instant,
}

impl Publisher {
    pub(crate) fn new(
        env: &Env,
        memory: &Memory,
        id: PublisherId,
        options: PublishOptions,
    ) -> Self {
        Self {
            id,
            options,
            waits: env.settings.tuning.flow_control && !options.never_wait,
            window: SendWindow::new(env.now, memory.room_bytes()),
            slow: SlowMembers::default(),
            open: None,
            linger: Linger::default(),
            run: None,
            is_refused: false,
            is_closed: false,
            is_drained: false,
        }
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// Takes no more messages. The caller has finished the open rumor.
    pub(crate) fn close(&mut self) {
        self.is_closed = true;
    }

    /// Takes out the open rumor, to finish it or to add a batch of messages.
    pub(crate) fn take_open(&mut self) -> Option<OpenRumor> {
        self.open.take()
    }

    /// Keeps the rumor that a batch of messages has left open.
    pub(crate) fn keep_open(&mut self, open: Option<OpenRumor>) {
        self.open = open;
    }

    /// When the open rumor should be finished.
    pub(crate) fn finish_at(&self, now: Instant) -> Instant {
        match &self.open {
            Some(open) if open.is_full() => now,
            Some(_) => self.linger.end(now),
            None => Instant::NEVER,
        }
    }

    /// Lets a rumor begin after `extent`, if flow control allows. Returns the longest payload that
    /// the rumor may have.
    pub(crate) fn admit(
        &mut self,
        env: &Env,
        log: &RumorLog,
        extent: Extent,
        counters: &StreamCounters,
    ) -> Option<usize> {
        if !self.has_room(env) {
            if !std::mem::replace(&mut self.is_refused, true) {
                counters.waits.add(1);
            }
            return None;
        }
        let run = match &self.run {
            Some(run) if run.takes(env.now, extent.next.index()) => run,
            _ => {
                self.run.insert(CurrentRun::start(env.now, log, extent, env.settings.packet_bytes))
            }
        };
        Some(run.payload_bytes())
    }

    /// Notes that the rumor or part at `position` is finished, and will live for `deadline`.
    pub(crate) fn note_finished(
        &mut self,
        now: Instant,
        position: Position,
        payload_bytes: usize,
        deadline: Duration,
    ) -> Finished {
        match position.part() {
            0 => self.linger.note_rumor(now, payload_bytes, deadline),
            _ => self.linger.note_part(now, payload_bytes),
        }
        if self.waits {
            self.window.note_sent(now, position.index(), cost(payload_bytes));
        }
        let run_back = self.run.map_or(0, |run| run.rumors_before(position.index()));
        Finished { run_back, gather_until: self.linger.gather_until() }
    }

    /// A member has asked for rumors. Smaller rumors show gaps sooner but cost more bytes, so they
    /// are no answer where the `reports` tell of a queue, or under a bandwidth cap.
    pub(crate) fn note_request(&mut self, env: &Env, reports: Option<&Report>) {
        let congested = reports.is_some_and(|summary| !summary.queued.is_zero());
        self.linger.note_request(env.now, !congested && !env.outbox.is_capped());
    }

    /// What the origin's beacons are to say.
    pub(crate) fn announcement(&self, now: Instant) -> Announcement {
        Announcement {
            closed: self.is_closed,
            leaves: self.slow.leaves(),
            stride: if self.waits { self.window.stride(now) } else { u32::MAX },
            declared_rate: self.options.declared_rate.map_or(0, Into::into),
            priority: self.options.priority.get(),
            is_light: !self.is_closed && self.waits && self.window.is_light(),
        }
    }

    /// Moves the send window by the summary of the members' `reports`, and tells whoever waits for
    /// that. `head` is the index of the next rumor. Returns when to look again.
    pub(crate) fn process(
        &mut self,
        env: &mut Env,
        memory: &Memory,
        log: &RumorLog,
        head: u64,
        reports: Option<&Report>,
    ) -> Instant {
        let now = env.now;
        // With repair off there are no reports, and nothing to wait for.
        let room_bytes = reports.map_or(usize::MAX, |summary| summary.room_bytes as usize);
        let acked = Acknowledged {
            floor: reports.map_or(u64::MAX, |summary| summary.floor),
            room_bytes: room_bytes.min(memory.window_bytes_max()),
            queued: reports.map_or(Duration::ZERO, |summary| summary.queued),
        };
        self.slow.note(now, reports.and_then(|summary| summary.slow));
        let expires_at = self.window.release(now, acked, log.deadline());

        let all_have_it = reports.is_some() && acked.floor >= head;
        if self.is_closed && (all_have_it || now >= log.expires_at()) {
            self.note_drained(env);
        }
        if self.is_refused && self.has_room(env) {
            self.is_refused = false;
            env.events.push_writable(self.id);
        }
        match self.is_refused {
            // It is the outbox that is backed up, and that gives no signal when it drains.
            true if self.window.is_open() => now + BACKLOG_RETRY,
            true => expires_at,
            false => Instant::NEVER,
        }
    }

    /// Ends the publisher, as its origin is forgotten.
    pub(crate) fn release(mut self, env: &mut Env, pool: &mut Pool) {
        if let Some(open) = self.open.take() {
            open.discard(pool);
        }
        self.note_drained(env);
        env.events.push(Event::PublisherGone(self.id));
    }

    /// Starts to bring what the next rumor and report will need into the cache.
    pub(crate) fn warm(&self) {
        self.window.warm();
    }

    fn note_drained(&mut self, env: &mut Env) {
        if !std::mem::replace(&mut self.is_drained, true) {
            env.events.push(Event::PublisherDrained(self.id));
        }
    }

    fn has_room(&self, env: &Env) -> bool {
        !self.waits || (self.window.is_open() && !env.outbox.is_backed_up(self.id.stream))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::shard::testing::{DEADLINE, KEY, PUBLISHER_NODE, env, log_of, memory};

    const ID: PublisherId = PublisherId { stream: KEY.stream, serial: KEY.origin.serial };

    /// Publishes full rumors until it is refused or has `most`, and returns how many.
    fn flood(publisher: &mut Publisher, env: &Env, most: u64) -> u64 {
        let (log, counters) = (log_of([]), StreamCounters::default());
        let is_taken = |&index: &u64| {
            let next = Position::of(index);
            let extent = Extent { frontier: index, next, next_sequence: index, has_gaps: false };
            let admitted = publisher.admit(env, &log, extent, &counters);
            admitted.map(|bytes| publisher.note_finished(env.now, next, bytes, DEADLINE)).is_some()
        };
        (0..most).take_while(is_taken).count() as u64
    }

    #[test]
    fn a_publisher_waits_for_reports_and_is_drained_when_they_reach_its_head() {
        let (mut env, memory, log) = (env(PUBLISHER_NODE, &[]), memory(), log_of([0]));
        let mut publisher = Publisher::new(&env, &memory, ID, PublishOptions::default());
        let head = flood(&mut publisher, &env, 10_000);
        assert!(head < 10_000);
        publisher.close();

        let mut report = |floor| {
            let summary = Report::unhindered((head, true), floor);
            publisher.process(&mut env, &memory, &log, head, Some(&summary));
            (env.events.pop_writable(), env.events.pop())
        };
        assert_eq!(report(0), (None, None));
        assert_eq!(report(head - 1), (Some(ID), None));
        assert_eq!(report(head), (None, Some(Event::PublisherDrained(ID))));
        assert_eq!(report(head), (None, None));
    }

    #[test]
    fn a_publisher_that_never_waits_is_never_refused() {
        let (env, options) = (env(PUBLISHER_NODE, &[]), PublishOptions::default());
        let options = PublishOptions { never_wait: true, ..options };
        assert_eq!(flood(&mut Publisher::new(&env, &memory(), ID, options), &env, 10_000), 10_000);
    }
}
