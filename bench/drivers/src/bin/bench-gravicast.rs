//! Gravicast, as an embedded node with its default settings and a key.

use std::time::Duration;

use gravicast::{Event, Io, Node, Share};
use gravicast_load::{Job, Outcome, Sink, Source, drive};

const STREAM: &str = "bench";

fn main() {
    drive(publish, subscribe)
}

fn start(job: &Job) -> Outcome<Node> {
    let io = if job.system == "xdp" { Io::Xdp } else { Io::Udp };
    let builder = Node::builder().io(io).iface(&job.iface).listen(job.local);
    Ok(builder.join(job.publisher).key_file(&job.key_file).start()?)
}

fn publish(job: &Job, source: Source) -> Outcome {
    let node = start(job)?;
    let mut publisher = node.publisher(STREAM)?;
    source.pump(|message| Ok(publisher.send(message)?))
}

fn subscribe(job: &Job, sink: Sink) -> Outcome {
    let node = start(job)?;
    let mut subscriber = node.subscribe(STREAM, Share::percent(job.share_percent)?)?;
    loop {
        let events = subscriber.recv_batch(Duration::MAX)?;
        let mut batch = sink.batch();
        for event in events {
            // The sink finds losses by itself, and does not take the node's word for them.
            if let Event::Message(message) = event {
                batch.record(message.payload());
            }
        }
    }
}
