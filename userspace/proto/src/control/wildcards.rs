//! Subscriptions that span streams.
//!
//! A wildcard joins each matching stream on which a contact publishes, and leaves some time after
//! the last has stopped. Beyond the view the publisher may be no contact. So patterns are gossiped,
//! each with one of its subscribers, and a publisher seeks that one out. Once messages reach it, it
//! says that it is fed, and the others in the pattern's circle follow it into the stream.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::Rng as _;

use super::Control;
use super::roster::key;
use crate::types::{DropReason, Instant, NodeId, Pattern, StreamName, SubscriptionId};
use crate::wire::control::{Message, Record};

/// How long a wildcard stays in a stream with no source in sight, and is fed after a message.
const LINGER: Duration = Duration::from_secs(20);

/// The most patterns that are passed on, how many go with a probe, and how long word of one lasts.
const WATCHERS_MAX: usize = 256;
const WATCHERS_A_PROBE: usize = 4;
const WATCHER_AGE_MAX: Duration = Duration::from_secs(120);

/// How often a publisher makes sure that each pattern's circle knows of its streams.
const SEEK_PAUSE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Wildcards {
    /// This node's subscriptions that have one.
    pub(super) local: Vec<SubscriptionId>,
    watchers: BTreeMap<Pattern, Watcher>,
}

/// The latest word of a pattern.
struct Watcher {
    record: Record,
    expires_at: Instant,
    seek_at: Instant,
    /// How often we have passed it on. New patterns go first.
    told: u32,
}

impl Wildcards {
    pub(super) fn memory_bytes(&self) -> usize {
        self.watchers.len() * (size_of::<Watcher>() + 128)
    }
}

impl Control {
    /// Puts a new wildcard on the streams that are already published.
    pub(super) fn start_wildcard(&mut self, id: SubscriptionId, pattern: &Pattern) {
        self.wildcards.local.push(id);
        let remote = self.rosters.iter().filter(|roster| !roster.sources.is_empty());
        let local = self.streams.values().filter(|stream| !stream.publishers.is_empty());
        let names = remote.map(|roster| &roster.name).chain(local.map(|stream| &stream.pattern));
        let matches = |name: &&Pattern| name.exact().is_some_and(|name| pattern.matches(&name));
        let names: Vec<_> = names.filter(matches).cloned().collect();
        names.iter().for_each(|name| self.join_by_wildcard(name));
    }

    /// Puts every wildcard that matches on a stream that has a source.
    pub(super) fn join_by_wildcard(&mut self, name: &Pattern) {
        let Some(exact) = name.exact() else { return };
        for id in self.wildcards.local.clone() {
            let Some(subscription) = self.subscriptions.get(&id) else { continue };
            let mut readers = self.streams.get(&key(name)).into_iter().flat_map(|s| &s.readers);
            if !subscription.pattern.matches(&exact) || readers.any(|reader| reader.id == id) {
                continue;
            }
            match self.admit_reader(key(name), subscription.options) {
                Ok(()) => self.attach(id, name),
                Err(_) => self.drops.count(DropReason::TableFull),
            }
        }
    }

    pub(super) fn sweep_wildcards(&mut self) {
        let (now, partial) = (self.now, self.is_partial());
        self.wildcards.watchers.retain(|_, watcher| now < watcher.expires_at);
        if partial {
            self.renew_watchers();
        }
        if self.wildcards.local.is_empty() {
            return;
        }
        let (mut changed, mut dry) = (Vec::new(), Vec::new());
        for (&id, stream) in &mut self.streams {
            let wildcards = stream.readers.iter().filter(|reader| reader.by_wildcard);
            let active = stream.meter.active_at.is_some_and(|at| now - at < LINGER);
            let fed = partial && active && wildcards.clone().next().is_some();
            if fed != std::mem::replace(&mut stream.fed, fed) {
                changed.push(id);
            }
            if active || !stream.publishers.is_empty() || !self.rosters.sources(id).is_empty() {
                stream.sourced_at = now;
            } else if now - stream.sourced_at > LINGER {
                dry.extend(wildcards.map(|reader| (reader.id, id)));
            }
        }
        changed.into_iter().for_each(|id| self.restate(id));
        dry.into_iter().for_each(|(subscription, stream)| self.detach(subscription, stream));
    }

    /// Refreshes word of our own patterns, and seeks out one of the others' that we publish for.
    fn renew_watchers(&mut self) {
        let record = Record { id: self.id, address: self.config.advertise };
        for id in self.wildcards.local.clone() {
            if let Some(subscription) = self.subscriptions.get(&id) {
                self.handle_watcher(subscription.pattern.clone(), record, Duration::ZERO);
            }
        }
        let watchers = self.wildcards.watchers.iter_mut();
        let Some((pattern, watcher)) = watchers.min_by_key(|(_, watcher)| watcher.seek_at) else {
            return;
        };
        if watcher.seek_at <= self.now {
            watcher.seek_at = self.now + SEEK_PAUSE;
            let (pattern, record) = (pattern.clone(), watcher.record);
            let published = self.streams.values().filter(|stream| !stream.publishers.is_empty());
            if published.filter_map(|stream| stream.name.as_ref()).any(|name| pattern.matches(name))
            {
                self.seek_circle(&pattern, record);
            }
        }
    }

    /// Seeks out a subscriber of each pattern that matches a stream that we publish.
    pub(super) fn seek_watchers(&mut self, name: &StreamName) {
        let matching = self.wildcards.watchers.iter().filter(|(pattern, _)| pattern.matches(name));
        let matching: Vec<_> = matching.map(|(pattern, w)| (pattern.clone(), w.record)).collect();
        matching.iter().for_each(|(pattern, record)| self.seek_circle(pattern, *record));
    }

    /// Keeps one of the pattern's circle as a contact: one that is already, or else `record`.
    fn seek_circle(&mut self, pattern: &Pattern, record: Record) {
        let circle = self.rosters.members(key(pattern));
        let contact = circle.iter().find_map(|member| self.peers.live(member.id));
        self.seek(contact.map_or(record, |peer| peer.record()));
    }

    pub(super) fn handle_watcher(&mut self, pattern: Pattern, record: Record, age: Duration) {
        let watchers = &mut self.wildcards.watchers;
        let expires_at = self.now + WATCHER_AGE_MAX.saturating_sub(age);
        let room = watchers.len() < WATCHERS_MAX;
        match watchers.get_mut(&pattern) {
            Some(known) if known.expires_at < expires_at => {
                (known.record, known.expires_at) = (record, expires_at);
            }
            Some(_) => {}
            None if room => {
                let watcher = Watcher { record, expires_at, seek_at: Instant::START, told: 0 };
                watchers.insert(pattern, watcher);
            }
            None => self.drops.count(DropReason::TableFull),
        }
    }

    pub(super) fn advertise_watchers(&mut self, to: NodeId) {
        let mut watchers: Vec<_> = self.wildcards.watchers.iter_mut().collect();
        watchers.sort_by_cached_key(|(_, watcher)| (watcher.told.min(8), self.rng.random::<u16>()));
        for (pattern, watcher) in watchers.into_iter().take(WATCHERS_A_PROBE) {
            watcher.told = watcher.told.saturating_add(1);
            // Rounded up, so that word which goes round and round still ages.
            let age = WATCHER_AGE_MAX.saturating_sub(watcher.expires_at - self.now) + super::TICK;
            let (pattern, record) = (pattern.clone(), watcher.record);
            self.peers.post(to, Message::Watcher { pattern, record, age });
        }
    }
}
