//! Word of wildcards, in a cluster that has outgrown the view.
//!
//! There a publisher may have no wildcard subscriber for a peer. So each pattern is gossiped with
//! one of its subscribers, the pattern's *watcher*, and a publisher seeks that node out. Once
//! messages reach the watcher it says that it is *fed*, and the others in the pattern's circle
//! follow it into the stream.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng as _;

use super::rosters::{Rosters, id_of};
use crate::control::peers::Peers;
use crate::tuning::cluster::TICK;
use crate::tuning::control_memory::WATCHER_BYTES;
use crate::tuning::streams::{
    SEEK_PAUSE, WATCHER_AGE_MAX, WATCHER_NEWS_TIMES, WATCHERS_A_PROBE, WATCHERS_MAX,
};
use crate::types::{Instant, Pattern, Rng, StreamName};
use crate::wire::control::{Message, Record};

/// The latest word of each pattern.
#[derive(Default)]
pub(super) struct Watchers(BTreeMap<Pattern, Watcher>);

struct Watcher {
    record: Record,
    expires_at: Instant,
    seek_at: Instant,
    /// How often this node has passed the pattern on. New patterns go first.
    told: u32,
}

// Two thirds of the estimate are for the pattern.
const _: () = assert!(size_of::<Watcher>() <= WATCHER_BYTES / 3);

impl Watchers {
    /// Takes word that a node had the pattern `age` ago. False if there is no room for the pattern.
    pub(super) fn note(
        &mut self,
        now: Instant,
        pattern: Pattern,
        record: Record,
        age: Duration,
    ) -> bool {
        let expires_at = now + WATCHER_AGE_MAX.saturating_sub(age);
        let has_room = self.0.len() < WATCHERS_MAX;
        match self.0.get_mut(&pattern) {
            Some(known) if known.expires_at < expires_at => {
                (known.record, known.expires_at) = (record, expires_at);
            }
            Some(_) => {}
            None if has_room => {
                let watcher = Watcher { record, expires_at, seek_at: Instant::START, told: 0 };
                self.0.insert(pattern, watcher);
            }
            None => return false,
        }
        true
    }

    pub(super) fn expire(&mut self, now: Instant) {
        self.0.retain(|_, watcher| now < watcher.expires_at);
    }

    /// Seeks out a subscriber of each pattern that matches a stream which this node starts to
    /// publish on.
    pub(super) fn seek_matching(
        &self,
        now: Instant,
        name: &StreamName,
        rosters: &Rosters,
        peers: &mut Peers,
    ) {
        for (pattern, watcher) in self.0.iter().filter(|(pattern, _)| pattern.matches(name)) {
            seek_circle(now, pattern, watcher.record, rosters, peers);
        }
    }

    /// Seeks out a subscriber of the next pattern in turn, if it matches a `published` stream.
    pub(super) fn seek_next<'a>(
        &mut self,
        now: Instant,
        mut published: impl Iterator<Item = &'a StreamName>,
        rosters: &Rosters,
        peers: &mut Peers,
    ) {
        if let Some((pattern, watcher)) = self.pop_due(now)
            && published.any(|name| pattern.matches(name))
        {
            seek_circle(now, pattern, watcher, rosters, peers);
        }
    }

    /// The pattern whose turn it is to be sought out again, with its watcher.
    fn pop_due(&mut self, now: Instant) -> Option<(&Pattern, Record)> {
        let next = self.0.iter_mut().min_by_key(|(_, watcher)| watcher.seek_at);
        let (pattern, watcher) = next.filter(|(_, watcher)| watcher.seek_at <= now)?;
        watcher.seek_at = now + SEEK_PAUSE;
        Some((pattern, watcher.record))
    }

    /// The messages that pass some patterns on with a probe.
    pub(super) fn advertise(
        &mut self,
        now: Instant,
        rng: &mut Rng,
    ) -> impl Iterator<Item = Message> {
        let mut watchers: Vec<_> = self.0.iter_mut().collect();
        watchers.sort_by_cached_key(|(_, watcher)| {
            (watcher.told.min(WATCHER_NEWS_TIMES), rng.random::<u16>())
        });
        watchers.into_iter().take(WATCHERS_A_PROBE).map(move |(pattern, watcher)| {
            watcher.told = watcher.told.saturating_add(1);
            // The age is rounded up, so that word which goes in a circle still ages.
            let age = WATCHER_AGE_MAX.saturating_sub(watcher.expires_at - now) + TICK;
            Message::Watcher { pattern: pattern.clone(), record: watcher.record, age }
        })
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.0.len() * WATCHER_BYTES
    }
}

/// Keeps one of a pattern's subscribers as a peer: a member of its circle that is a live peer
/// already, or else its `watcher`.
fn seek_circle(
    now: Instant,
    pattern: &Pattern,
    watcher: Record,
    rosters: &Rosters,
    peers: &mut Peers,
) {
    let circle = rosters.members(id_of(pattern));
    let live = circle.iter().find_map(|member| peers.table().live(member.id));
    peers.seek(now, live.map_or(watcher, |peer| peer.record()));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::fixtures::{record, rng};

    #[test]
    fn the_youngest_word_of_a_pattern_is_kept_and_ages_as_it_is_passed_on() {
        let (mut watchers, now) = (Watchers::default(), Instant::START);
        let pattern: Pattern = "a.*".parse().unwrap();
        for (host, ticks) in [(1, 9), (2, 3), (3, 6)] {
            assert!(watchers.note(now, pattern.clone(), record(host), TICK * ticks));
        }
        assert!(
            watchers.pop_due(now) == Some((&pattern, record(2))) && watchers.pop_due(now).is_none()
        );
        let passed_on = Message::Watcher { pattern, record: record(2), age: TICK * 4 };
        assert!(watchers.advertise(now, &mut rng()).eq([passed_on]));
        watchers.expire(now + WATCHER_AGE_MAX);
        assert_eq!(watchers.memory_bytes(), 0);
    }
}
