//! A member's part in the roll call: saying when it gets no beacons, and when it gets them again.

use std::net::SocketAddr;

use crate::shard::env::Env;
use crate::tuning::feedback::{PARENT_WATCH, STRAY_AFTER, STRAY_DOUBT};
use crate::tuning::repair::MEET_PAUSE;
use crate::types::{Instant, NodeId};
use crate::update::Event;
use crate::wire::data::{Beacon, Data, OriginKey, Paths, Report, RollAnswer, Route};

use super::parent::Parent;

/// Whether this node is a stray of one origin.
#[derive(Debug, Default)]
pub(super) struct Stray {
    /// The head of the latest beacon that came down the tree, and whether it was the last.
    told: (u64, bool),
    /// A digest has told of more. Unless a beacon comes by this time, the origin is told so.
    doubt: Option<(Instant, (u64, bool))>,
    /// This node has at some time said that it is a stray.
    has_answered: bool,
    /// When it may next ask to meet the origin.
    meet_at: Instant,
}

impl Stray {
    /// Takes a beacon or a digest of the origin `key`, and returns what it is to be taken as. Once a
    /// stray has a parent again, the origin's own beacons are only digests to it.
    pub(super) fn screen(
        &mut self,
        env: &mut Env,
        parent: &Parent,
        (from, key): (NodeId, OriginKey),
        beacon: Beacon,
    ) -> Beacon {
        let (heard, has_parent) = ((beacon.head, beacon.closed), parent.is_alive(env.now));
        let is_from_origin = from == key.origin.node;
        let Some(route) = beacon.route else {
            if is_from_origin
                && !has_parent
                && heard > self.told
                && beacon.origin_age >= STRAY_AFTER
            {
                self.doubt.get_or_insert((env.now + STRAY_DOUBT, heard));
            }
            return beacon;
        };
        let is_served = is_from_origin && route == Route::alone(env.settings.id, route.step);
        if is_served && self.has_answered && has_parent && parent.node() != Some(from) {
            answer(env, key, heard, RollAnswer::Found);
            return Beacon { route: None, ..beacon };
        }
        (self.told, self.doubt) = (heard, None);
        beacon
    }

    /// Makes the origin at `address` a contact if the beacons have stopped and `parent` has become a
    /// suspect, since the roll call comes only to contacts. Returns when to look again.
    pub(super) fn seek_origin(
        &mut self,
        env: &mut Env,
        parent: &Parent,
        (root, address): (NodeId, SocketAddr),
    ) -> Instant {
        let Some(node) = parent.node().filter(|_| env.now < parent.heard_at() + PARENT_WATCH)
        else {
            return Instant::NEVER;
        };
        let look_at = self.meet_at.max(parent.heard_at() + MEET_PAUSE);
        if env.now < look_at {
            return look_at;
        }
        if env.outbox.contact(node).is_some_and(|it| it.suspect)
            && env.outbox.contact(root).is_none()
        {
            env.events.hint(Event::Meet(root, address));
        }
        self.meet_at = env.now + MEET_PAUSE;
        self.meet_at
    }

    /// Answers the roll call, if that is due. Returns when to look again.
    pub(super) fn run(&mut self, env: &mut Env, key: OriginKey) -> Instant {
        if let Some((_, heard)) = self.doubt.take_if(|doubt| doubt.0 <= env.now) {
            self.has_answered = true;
            answer(env, key, heard, RollAnswer::Stray);
        }
        self.doubt.map_or(Instant::NEVER, |doubt| doubt.0)
    }
}

fn answer(env: &mut Env, key: OriginKey, heard: (u64, bool), answer: RollAnswer) {
    let paths = Some(Paths { roll_answer: Some(answer), ..Paths::default() });
    let report = Report { paths, ..Report::unhindered(heard, 0) };
    env.outbox.push_section(key.origin.node, &Data::Report(key, report));
}
