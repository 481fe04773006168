//! The control plane: who is there, who wants what, and the weights.
#![allow(unused, missing_docs, clippy::all)]

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::*;

pub struct ControlConfig {
    pub tuning: Tuning,
    pub advertise: SocketAddr,
    pub zone: Label,
    /// The largest UDP payload that this node can send and receive.
    pub packet_bytes: u16,
    /// The node has no key, so an address gets little until it has answered.
    pub insecure: bool,
    /// The most that the tables of peers, interests and streams may take.
    pub memory_bytes: usize,
    pub seed: u64,
}

/// Why a publisher or a subscription was refused.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("too many")]
    TooMany,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notice {
    /// The publisher has learnt its stream's members, and may send.
    PublisherReady(PublisherId),
    /// The members have all of a closed publisher's messages, or its deadline has passed.
    PublisherSettled(PublisherId),
    /// The peers in view know of the subscription.
    SubscriptionReady(SubscriptionId),
    PeerUp(NodeId, SocketAddr),
    PeerDown(NodeId, SocketAddr),
}

pub struct PeerStatus {
    pub id: NodeId,
    pub address: SocketAddr,
    pub zone: Label,
    pub round_trip: Duration,
    pub packet_bytes: u16,
    pub suspect: bool,
}

pub struct SubgroupStatus {
    pub zone: Label,
    pub share: Share,
    pub size: u32,
    pub weight: f64,
}

pub struct StreamStatus {
    pub name: StreamName,
    /// With this node; an estimate once the stream outgrows the view.
    pub members: u32,
    /// The largest that a local subscription asks for.
    pub share: Share,
    /// Over the last few seconds with traffic; `None` before any.
    pub observed_share: Option<f64>,
    pub subgroups: Vec<SubgroupStatus>,
    pub counters: Arc<StreamCounters>,
}

pub struct Control;

impl Control {
    pub fn new(config: ControlConfig, sealer: Sealer, drops: Arc<Drops>) -> Self {
        Self
    }
    pub fn set_keys(&mut self, keys: &Keyring) {}
    /// Replaces the seeds, as their names resolve anew. They are retried for good.
    pub fn set_seeds(&mut self, now: Instant, seeds: &[SocketAddr]) {}
    pub fn subscribe(
        &mut self,
        now: Instant,
        pattern: Pattern,
        options: SubscribeOptions,
    ) -> Result<SubscriptionId, Refusal> {
        Err(Refusal::TooMany)
    }
    pub fn set_share(
        &mut self,
        now: Instant,
        id: SubscriptionId,
        share: Share,
    ) -> Result<(), Refusal> {
        Ok(())
    }
    pub fn unsubscribe(&mut self, now: Instant, id: SubscriptionId) {}
    pub fn open_publisher(
        &mut self,
        now: Instant,
        name: StreamName,
        options: PublishOptions,
    ) -> Result<PublisherId, Refusal> {
        Err(Refusal::TooMany)
    }
    /// Says goodbye; drain `poll_transmit` afterwards.
    pub fn leave(&mut self, now: Instant) {}
    pub fn handle_packet(&mut self, now: Instant, from: SocketAddr, packet: Packet<'_>) {}
    pub fn handle_event(&mut self, now: Instant, event: Event) {}
    pub fn handle_timeout(&mut self, now: Instant) {}
    pub fn poll_timeout(&self) -> Instant {
        Instant::NEVER
    }
    pub fn poll_transmit(&mut self, now: Instant, buffer: &mut [u8]) -> Option<Transmit> {
        None
    }
    /// Drain this before `poll_notice` and `poll_transmit`.
    pub fn poll_update(&mut self) -> Option<Update> {
        None
    }
    pub fn poll_notice(&mut self) -> Option<Notice> {
        None
    }
    pub fn stream_name(&self, stream: StreamId) -> Option<&StreamName> {
        None
    }
    pub fn peers(&self) -> Vec<PeerStatus> {
        Vec::new()
    }
    pub fn streams(&self) -> Vec<StreamStatus> {
        Vec::new()
    }
    pub fn memory_bytes(&self) -> usize {
        0
    }
}
