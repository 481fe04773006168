//! Putting control packets together. Only padded ones exceed the size that any path carries.

use super::Control;
use super::meet::Loose;
use super::peers::Peer;
use crate::link::{Plane, Transmit};
use crate::types::{Contact, DropReason, Instant, NodeId};
use crate::wire::control::{Greeting, Message};
use crate::wire::{PACKET_BYTES_MIN, SECTION_HEADER_BYTES};

impl Control {
    /// Fills and seals one packet in `buffer`, which should hold the node's `packet_bytes`.
    pub fn poll_transmit(&mut self, now: Instant, buffer: &mut [u8]) -> Option<Transmit> {
        self.now = now;
        loop {
            let transmit = match self.door.loose.pop_front() {
                Some(loose) => self.seal_loose(loose, buffer),
                None if self.stopped => return None,
                None => {
                    let id = self.peers.pop_woken()?;
                    self.arm(id);
                    self.seal_for(id, buffer).inspect(|_| self.peers.wake(id))
                }
            };
            if transmit.is_some() {
                self.traffic.control_packets += 1;
                return transmit;
            }
        }
    }

    /// Queues a message for a peer.
    pub(super) fn post(&mut self, id: NodeId, message: Message) {
        if !self.peers.post(id, message) {
            let known = self.peers.get(id).is_some();
            self.drops.count(if known { DropReason::SendQueueFull } else { DropReason::NoContact });
        }
    }

    fn greeting(&self, cookie: u64) -> Greeting {
        let flag = |flag, set| if set { flag } else { 0 };
        Greeting {
            flags: flag(Greeting::FULL, self.peers.len() >= self.config.tuning.view)
                | flag(Greeting::CROWDED, self.peers.len() > self.guests_max() * 2 / 3),
            address: self.config.advertise,
            zone: self.config.zone.clone(),
            uptime: self.now.uptime(),
            packet_bytes: self.config.packet_bytes,
            cookie,
            echo: 0,
            session: 0,
            your_session: 0,
            version: 0,
            your_version: 0,
        }
    }

    pub(super) fn greeting_for(&self, peer: &Peer) -> Greeting {
        let mut greeting = Greeting {
            echo: peer.echo,
            session: peer.session,
            your_session: peer.its_session,
            version: self.interests.version(),
            your_version: peer.sync.received,
            ..self.greeting(peer.cookie)
        };
        if peer.is_held(self.now) {
            greeting.flags |= Greeting::HOLDS | if peer.needed { Greeting::NEEDS } else { 0 };
        }
        greeting
    }

    fn seal_loose(&mut self, loose: Loose, buffer: &mut [u8]) -> Option<Transmit> {
        match loose {
            Loose::Hello(to) => {
                let greeting = self.greeting(self.door.cookie(to));
                self.sealer.seal_unbound(self.now, to, buffer, |writer| {
                    greeting.write(writer);
                })
            }
            Loose::Bound { to, flags, echo, its_session, message } => {
                let mut greeting = self.greeting(self.door.cookie(to.address));
                greeting.flags |= flags;
                (greeting.echo, greeting.your_session) = (echo, its_session);
                self.sealer.seal(self.now, Plane::Control, &to, buffer, |writer| {
                    if let (true, Some(message)) = (greeting.write(writer), message) {
                        message.write(writer);
                    }
                })
            }
        }
    }

    /// The next packet that the peer is owed, if any.
    fn seal_for(&mut self, id: NodeId, buffer: &mut [u8]) -> Option<Transmit> {
        let peer = self.peers.get_mut(id)?;
        let has_news = !peer.contact.suspect && peer.sync.has_news(&self.interests);
        let ordinary =
            peer.outbox.owed || (has_news && !peer.sync.excused) || !peer.outbox.mail.is_empty();
        let packet_bytes = if ordinary { PACKET_BYTES_MIN as u16 } else { peer.path.pop_owed()? };
        let greeting = self.greeting_for(self.peers.get(id)?);
        let peer = self.peers.get_mut(id)?;
        (peer.outbox.owed, peer.told_held) = (false, greeting.has(Greeting::HOLDS));
        // The greeting names our latest version, which the peer may now wait for.
        peer.sync.excused = false;
        let to = Contact { packet_bytes, ..peer.contact };
        self.sealer.seal(self.now, Plane::Control, &to, buffer, |writer| {
            if !greeting.write(writer) {
                return;
            }
            if !ordinary {
                Message::Padding(writer.room().saturating_sub(SECTION_HEADER_BYTES)).write(writer);
                return;
            }
            let empty = writer.len();
            while let Some(message) = peer.outbox.mail.front() {
                if !message.write(writer) {
                    if writer.len() > empty {
                        return;
                    }
                    self.drops.count(DropReason::SendQueueFull);
                }
                peer.outbox.mail.pop_front();
            }
            peer.outbox.mail.shrink_to_fit();
            if has_news {
                peer.sync.write_news(&self.interests, writer);
            }
        })
    }
}
