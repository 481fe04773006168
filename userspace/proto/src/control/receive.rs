//! Taking a control packet apart.

use std::net::SocketAddr;

use super::Control;
use super::meet::Parting;
use crate::link::{OVERHEAD_BYTES, Packet};
use crate::types::{DropReason, Instant, NodeId};
use crate::wire::control::{Greeting, Message};
use crate::wire::{Malformed, sections};

impl Control {
    /// Takes a control packet that came from the address `from`.
    pub fn handle_packet(&mut self, now: Instant, from: SocketAddr, packet: Packet<'_>) {
        self.now = now;
        if self.stopped {
            return;
        }
        let (id, packet_bytes) = (packet.sender, packet.body.len() + OVERHEAD_BYTES);
        let mut sections = sections(packet.body);
        let Ok(greeting) = sections.next().unwrap_or(Err(Malformed)).and_then(Greeting::read)
        else {
            return self.drops.count(DropReason::Malformed);
        };
        if !packet.bound {
            return self.answer_hello(id, from, &greeting);
        }
        if !self.accept(id, from, &greeting) {
            return;
        }
        self.door.earn(packet_bytes);
        for section in sections {
            match section.and_then(Message::read) {
                Ok(Some(message)) => self.handle_message(id, message, packet_bytes),
                Ok(None) => self.drops.count(DropReason::UnknownSection),
                Err(Malformed) => self.drops.count(DropReason::Malformed),
            }
        }
        self.note_versions(id, &greeting);
        self.peers.wake(id);
        self.redial();
        self.announce_ready();
    }

    /// Acts on the greeting of a bound packet. True if its messages are to be read.
    fn accept(&mut self, id: NodeId, from: SocketAddr, greeting: &Greeting) -> bool {
        self.note_seed(id, greeting.echo);
        match self.peers.get(id).map(|peer| peer.cookie) {
            None if !self.admit(id, from, greeting) => return false,
            Some(cookie) if cookie != greeting.echo && self.proven(from, greeting).is_none() => {
                self.drops.count(DropReason::NoContact);
                return false;
            }
            _ => {}
        }
        let Some(peer) = self.peers.get_mut(id) else { return false };
        if greeting.has(Greeting::GOODBYE) {
            self.part(id, Parting::Ended);
            return false;
        }
        if greeting.has(Greeting::CLOSE) {
            let current = [0, peer.session].contains(&greeting.your_session)
                && greeting.uptime >= peer.health.uptime;
            if current {
                self.part(id, Parting::Closed);
            }
            // A refusal comes with other nodes to try.
            return current;
        }
        if greeting.session == 0 {
            // The answer to a hello, which has nothing more to say.
            return true;
        }
        if greeting.session < peer.its_session {
            self.drops.count(DropReason::Stale);
            return false;
        }
        let earlier = std::mem::replace(&mut peer.its_session, greeting.session);
        if greeting.uptime >= peer.health.uptime {
            peer.echo = greeting.cookie;
            self.peers.set_flags(id, greeting.flags);
            self.heard(id, greeting.uptime);
        }
        if earlier != 0 && earlier != greeting.session {
            // It had dropped us, with all that we had told it.
            self.forget_interests(id);
            self.introduce(id);
            self.probe(id);
        }
        true
    }

    fn handle_message(&mut self, id: NodeId, message: Message, packet_bytes: usize) {
        match message {
            Message::Probe(token) => self.post(id, Message::Answer(token)),
            Message::Answer(token) => self.handle_answer(id, token),
            Message::Padding(_) => {
                self.post(id, Message::Passed(packet_bytes.try_into().unwrap_or(u16::MAX)));
            }
            Message::Passed(bytes) => {
                if let Some(peer) = self.peers.get_mut(id) {
                    peer.path.passed(self.now, bytes);
                }
            }
            Message::Peers(records) => self.handle_peers(id, &records),
            Message::Doubts(ids) => self.handle_doubts(&ids),
            Message::Interests { from, to, changes } => {
                self.handle_interests(id, from, to, changes)
            }
            Message::Members(members) => self.handle_members(id, &members),
            Message::Lookup { stream, asker, hops_left, wants_answer } => {
                self.handle_lookup(stream, asker, hops_left, wants_answer);
            }
            Message::Found { stream, asker, hops_left, records } => {
                self.handle_found(stream, asker, hops_left, records);
            }
            Message::Watcher { pattern, record, age } => self.handle_watcher(pattern, record, age),
            Message::Poll { stream, round } => self.handle_poll(id, stream, round),
            Message::Counts { stream, round, counts } => {
                self.handle_counts(id, stream, round, counts);
            }
            Message::Weights(stream, weights) => self.handle_weights(id, stream, weights),
        }
    }
}
