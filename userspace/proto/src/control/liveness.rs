//! Probes, retries and failure detection. Liveness is per node, so an idle stream costs nothing.
//!
//! Only a node's own unanswered probes evict a peer; what others doubt, it merely probes. Both time
//! and tries must run out, so a node that was itself paused blames nobody on waking.

use std::time::Duration;

use super::Control;
use super::meet::Parting;
use crate::types::{Contact, Instant, NodeId};
use crate::update::Update;
use crate::wire::control::Message;

/// Stands for the round trip until it is measured.
pub(super) const ROUND_TRIP_GUESS: Duration = Duration::from_millis(10);

/// At 30% loss each way, the 17 probes of this time all fail once in 100,000 times.
const SUSPECT_AFTER: (Duration, u8) = (Duration::from_millis(1_500), 8);
/// And the 39 of this time, less than once in 10^11.
const GONE_AFTER: (Duration, u8) = (Duration::from_secs(6), 25);

/// A peer that was heard this lately needs no probe, whoever doubts it.
const RECENT: Duration = Duration::from_millis(200);

const DOUBTS_MAX: usize = 16;

pub(super) struct Health {
    /// The highest uptime that the peer has stated, and when it last spoke.
    pub(super) uptime: Duration,
    pub(super) heard_at: Instant,
    /// When the latest probe was started, retries aside.
    pub(super) probed_at: Instant,
    /// `None` until the first answer.
    pub(super) round_trip: Option<Duration>,
    /// When to ask again; `None` while nothing is outstanding.
    pub(super) retry_at: Option<Instant>,
    /// The probes since it last spoke, and when the first of them left.
    tries: u8,
    silent_since: Instant,
    unanswered: bool,
    /// Another node has raised the doubt, so there is no need to tell everyone.
    prompted: bool,
}

impl Health {
    pub(super) fn new(now: Instant, uptime: Duration) -> Self {
        Self {
            uptime,
            heard_at: now,
            probed_at: now,
            round_trip: None,
            retry_at: None,
            tries: 0,
            silent_since: now,
            unanswered: false,
            prompted: false,
        }
    }

    /// How long to wait for an answer after `tries` earlier tries.
    pub(super) fn patience(&self, tries: u8) -> Duration {
        let least = Duration::from_millis(match tries {
            0..3 => 25,
            3..17 => 100,
            _ => 200,
        });
        (self.round_trip.unwrap_or(ROUND_TRIP_GUESS) * 3).clamp(least, Duration::from_millis(250))
    }

    fn has_run_out(&self, now: Instant, (time, tries): (Duration, u8)) -> bool {
        self.tries >= tries && now - self.silent_since >= time
    }
}

/// A probe's token is the time in microseconds, so that its answer gives the round trip.
fn token(now: Instant) -> u32 {
    now.uptime().as_micros() as u32
}

impl Control {
    /// Asks the peer for an answer until it gives one, unless that is under way.
    pub(super) fn probe(&mut self, id: NodeId) {
        if let Some(peer) = self.peers.get_mut(id).filter(|peer| !peer.health.unanswered) {
            peer.health.probed_at = self.now;
            self.send_probe(id);
        }
    }

    fn send_probe(&mut self, id: NodeId) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let health = &mut peer.health;
        if health.tries == 0 {
            health.silent_since = self.now;
        }
        health.retry_at = Some(self.now + health.patience(health.tries));
        health.tries = health.tries.saturating_add(1);
        health.unanswered = true;
        let new = health.round_trip.is_none() && !peer.contact.suspect;
        self.post(id, Message::Probe(token(self.now)));
        if new {
            self.introduce(id);
        }
    }

    /// The peer's timer has fired.
    pub(super) fn retry(&mut self, id: NodeId) {
        let now = self.now;
        self.peers.wake(id);
        let Some(peer) = self.peers.get_mut(id) else { return };
        if peer.health.retry_at.is_none_or(|at| now < at) {
            return;
        }
        if peer.health.has_run_out(now, GONE_AFTER) {
            return self.part(id, Parting::Failed);
        }
        peer.sync.rewind();
        if !peer.contact.suspect && peer.health.has_run_out(now, SUSPECT_AFTER) {
            peer.contact.suspect = true;
            self.updates.push_back(Update::Contact(peer.contact));
            if !peer.health.prompted && !self.is_partial() {
                for other in self.peers.ids().into_iter().filter(|&other| other != id) {
                    self.post(other, Message::Doubts(vec![id]));
                }
            }
        }
        self.send_probe(id);
    }

    /// The peer has spoken, at `uptime` by its own clock.
    pub(super) fn heard(&mut self, id: NodeId, uptime: Duration) {
        let now = self.now;
        let Some(peer) = self.peers.get_mut(id) else { return };
        let health = &mut peer.health;
        (health.uptime, health.heard_at, health.tries, health.prompted) = (uptime, now, 0, false);
        let drifted = peer.contact.uptime_at(now).abs_diff(uptime) > Duration::from_secs(1);
        if peer.contact.suspect {
            peer.path.search(now);
        }
        if peer.contact.suspect || drifted {
            peer.contact = Contact { uptime, heard_at: now, suspect: false, ..peer.contact };
            self.updates.push_back(Update::Contact(peer.contact));
        }
    }

    pub(super) fn handle_answer(&mut self, id: NodeId, echoed: u32) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let sample = Duration::from_micros(token(self.now).wrapping_sub(echoed).into());
        // A pause at either end makes one huge sample, which says nothing of the path.
        let smoothed = peer.health.round_trip.map_or(sample.min(Duration::from_secs(1)), |old| {
            (old * 3 + sample.min(old * 4 + Duration::from_millis(1))) / 4
        });
        let first = peer.health.round_trip.replace(smoothed).is_none();
        peer.health.unanswered = false;
        if first || smoothed.abs_diff(peer.contact.round_trip) > peer.contact.round_trip / 4 {
            peer.contact.round_trip = smoothed;
            self.updates.push_back(Update::Contact(peer.contact));
        }
    }

    /// Moves the peer's path on, and sets its timer for whatever it has yet to answer.
    pub(super) fn arm(&mut self, id: NodeId) {
        let now = self.now;
        let Some(peer) = self.peers.get_mut(id) else { return };
        let health = &mut peer.health;
        health.retry_at = (health.unanswered || peer.sync.is_behind(&self.interests))
            .then(|| health.retry_at.unwrap_or_else(|| now + health.patience(0)));
        // Padding is wasted on a node that has not taken us in, or does not answer at all.
        let sounding = peer.its_session != 0 && !peer.contact.suspect;
        if sounding {
            peer.path.advance(now, |tries| health.patience(tries));
        }
        if peer.contact.packet_bytes != peer.path.bytes {
            peer.contact.packet_bytes = peer.path.bytes;
            self.updates.push_back(Update::Contact(peer.contact));
        }
        let timers = [health.retry_at, peer.path.try_at.filter(|_| sounding)];
        self.peers.set_timer(id, timers.into_iter().flatten().min());
    }

    /// The data plane is not getting through: the peer may be gone, or the path may have shrunk.
    pub(super) fn check_silent(&mut self, id: NodeId) {
        if let Some(peer) = self.peers.get_mut(id)
            && self.now - peer.health.probed_at >= RECENT
        {
            peer.path.check(self.now);
            self.probe(id);
        }
    }

    pub(super) fn handle_doubts(&mut self, ids: &[NodeId]) {
        for &id in ids.iter().take(DOUBTS_MAX) {
            if let Some(peer) = self.peers.get_mut(id)
                && self.now - peer.health.heard_at >= RECENT
            {
                peer.health.prompted = true;
                self.probe(id);
            }
        }
    }

    /// The peers that have stopped answering: lpbcast's unsubscriptions.
    pub(super) fn doubts(&self) -> Option<Message> {
        let suspects = self.peers.iter().filter(|peer| peer.contact.suspect);
        let ids: Vec<_> = suspects.map(|peer| peer.contact.id).take(DOUBTS_MAX).collect();
        (!ids.is_empty()).then_some(Message::Doubts(ids))
    }
}
