//! libp2p's gossipsub over TCP, Noise and Yamux.
//!
//! Subscribers dial only the publisher, and messages are not signed. Both spare it work: a mesh
//! would bring each message several times, and Noise already vouches for the one hop.

use std::net::SocketAddr;
use std::thread;
use std::time::Duration;

use futures::StreamExt;
use gravicast_load::{Job, Outcome, Sink, Source, drive};
use libp2p::gossipsub::{
    Behaviour, ConfigBuilder, Event, IdentTopic, MessageAuthenticity, MessageId, PublishError,
    ValidationMode,
};
use libp2p::swarm::SwarmEvent;
use libp2p::{Multiaddr, Swarm, SwarmBuilder, noise, tcp, yamux};
use tokio::runtime::Builder;
use tokio::sync::mpsc;
use tokio::time::timeout;

const TOPIC: &str = "b";
/// A message's label and due time, which no other message has.
const ID_BYTES: usize = 16;

fn main() {
    drive(publish, subscribe)
}

fn swarm() -> Outcome<Swarm<Behaviour>> {
    let config = ConfigBuilder::default()
        .validation_mode(ValidationMode::Anonymous)
        .message_id_fn(|message| MessageId::new(message.data.get(..ID_BYTES).unwrap_or_default()))
        .flood_publish(true)
        .build()?;
    let mut behaviour: Behaviour = Behaviour::new(MessageAuthenticity::Anonymous, config)?;
    behaviour.subscribe(&IdentTopic::new(TOPIC))?;
    Ok(SwarmBuilder::with_new_identity()
        .with_tokio()
        .with_tcp(tcp::Config::new().nodelay(true), noise::Config::new, yamux::Config::default)?
        .with_behaviour(|_| behaviour)?
        .build())
}

fn multiaddr(address: SocketAddr) -> Outcome<Multiaddr> {
    Ok(format!("/ip4/{}/tcp/{}", address.ip(), address.port()).parse()?)
}

fn publish(job: &Job, source: Source) -> Outcome {
    Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut swarm = swarm()?;
        swarm.listen_on(multiaddr(job.local)?)?;
        let topic = IdentTopic::new(TOPIC).hash();
        let (sender, mut due) = mpsc::channel(1024);
        thread::spawn(|| source.pump(move |message| Ok(sender.blocking_send(message.to_vec())?)));
        loop {
            let message = tokio::select! {
                Some(message) = due.recv() => message,
                _ = swarm.next() => continue,
            };
            // Gossipsub drops what it cannot queue. Pausing then leaves the CPU to deliveries.
            let sent = swarm.behaviour_mut().publish(topic.clone(), message);
            if let Err(PublishError::AllQueuesFull(_)) = sent {
                let _ = timeout(Duration::from_millis(10), swarm.next()).await;
            }
        }
    })
}

fn subscribe(job: &Job, sink: Sink) -> Outcome {
    Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut swarm = swarm()?;
        swarm.dial(multiaddr(job.publisher)?)?;
        while let Some(event) = swarm.next().await {
            if let SwarmEvent::Behaviour(Event::Message { message, .. }) = event {
                sink.batch().record(&message.data);
            }
        }
        Ok(())
    })
}
