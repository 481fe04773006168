//! Wrapping sections into a packet, in place.

use std::net::SocketAddr;
use std::sync::Arc;

use ring::aead::{Aad, LessSafeKey};

use super::budget::{Account, Budget};
use super::header::{
    FLAG_BOUND, FLAG_CONTROL, FLAG_SEALED, HEADER_BYTES, Header, Identity, MAGIC, Plane, TAG_BYTES,
    Transmit, VERSION, checksum,
};
use super::key::{self, Keyring};
use crate::types::{Contact, Instant, NodeId};
use crate::wire::{PACKET_BYTES_MIN, Writer};

/// Seals one thread's packets, and pays for them from the node's budget.
#[derive(Debug)]
pub(crate) struct Sealer {
    identity: Identity,
    key: Option<(u32, Box<LessSafeKey>)>,
    nonce: u64,
    budget: Arc<Budget>,
    account: Arc<Account>,
}

impl Sealer {
    /// A sealer for one `lane`. No two sealers of a node may have the same lane.
    ///
    /// The counter starts from `entropy`, so even two runs that drew the same id share no nonce.
    pub(crate) fn new(
        identity: Identity,
        lane: u8,
        entropy: u64,
        keys: &Keyring,
        budget: Arc<Budget>,
    ) -> Self {
        // That leaves 2^55 packets before the counter reaches the lane: a century at 10 million a
        // second.
        let nonce = u64::from(lane) << 56 | (entropy >> 9).max(1);
        let mut sealer =
            Self { identity, key: None, nonce, account: budget.open_account(), budget };
        sealer.set_keys(keys);
        sealer
    }

    /// Seals with the first of `keys` from now on.
    pub(crate) fn set_keys(&mut self, keys: &Keyring) {
        self.key = keys.0.first().map(|key| (key.id(), Box::new(key.of_sender(self.identity.id))));
    }

    pub(crate) fn id(&self) -> NodeId {
        self.identity.id
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }

    /// Makes a packet for `to` of the sections that `fill` writes; `None` if it writes none.
    pub(crate) fn seal(
        &mut self,
        now: Instant,
        plane: Plane,
        to: &Contact,
        buffer: &mut [u8],
        fill: impl FnOnce(&mut Writer<'_>),
    ) -> Option<Transmit> {
        let flags = FLAG_BOUND | if plane == Plane::Control { FLAG_CONTROL } else { 0 };
        let header = Header {
            recipient: to.id.0 as u32,
            stamp_seconds: to.uptime_at(now).as_secs() as u32,
            ..self.header(flags)
        };
        let room = buffer.len().min(to.packet_bytes.into());
        self.wrap(now, &header, to.address, &mut buffer[..room], fill)
    }

    /// Makes a control packet for whichever node is at `to`: the first of two nodes that meet.
    pub(crate) fn seal_unbound(
        &mut self,
        now: Instant,
        to: SocketAddr,
        buffer: &mut [u8],
        fill: impl FnOnce(&mut Writer<'_>),
    ) -> Option<Transmit> {
        let room = buffer.len().min(PACKET_BYTES_MIN);
        self.wrap(now, &self.header(FLAG_CONTROL), to, &mut buffer[..room], fill)
    }

    fn header(&self, flags: u8) -> Header {
        Header {
            flags: flags | if self.key.is_some() { FLAG_SEALED } else { 0 },
            cluster: self.identity.cluster,
            key_id: self.key.as_ref().map_or(0, |(id, _)| *id),
            sender: self.identity.id,
            nonce: self.nonce,
            recipient: 0,
            stamp_seconds: 0,
        }
    }

    fn wrap(
        &mut self,
        now: Instant,
        header: &Header,
        to: SocketAddr,
        buffer: &mut [u8],
        fill: impl FnOnce(&mut Writer<'_>),
    ) -> Option<Transmit> {
        let body_end = buffer.len().checked_sub(TAG_BYTES)?;
        let mut body = Writer::new(buffer.get_mut(HEADER_BYTES..body_end)?);
        if !body.attempt(fill) || body.len() == 0 {
            return None;
        }
        let end = HEADER_BYTES + body.len();
        let (packet, tag) = buffer[..end + TAG_BYTES].split_at_mut(end);

        let mut writer = Writer::new(packet);
        writer.bytes(&MAGIC);
        writer.u8(VERSION);
        header.write(&mut writer);
        self.nonce += 1;

        match &self.key {
            Some((_, key)) => {
                let (head, body) = packet.split_at_mut(HEADER_BYTES);
                let nonce = key::nonce(header.nonce);
                let seal = key.seal_in_place_separate_tag(nonce, Aad::from(head), body).ok()?;
                tag.copy_from_slice(seal.as_ref());
            }
            None => tag.copy_from_slice(&checksum(packet)),
        }
        let transmit = Transmit { to, len: end + TAG_BYTES };
        self.budget.charge(&self.account, now, transmit);
        Some(transmit)
    }
}
