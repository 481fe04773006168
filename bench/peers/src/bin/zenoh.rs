//! Zenoh, embedded in peer mode. Each subscriber has one TCP link, to the publisher.

use gravicast_load::{Job, Outcome, Role, Sink, Source, drive};
use zenoh::qos::CongestionControl;
use zenoh::{Config, Session, Wait};

const KEY: &str = "bench";

fn main() {
    drive(publish, subscribe)
}

fn open(job: &Job) -> Outcome<Session> {
    let link = format!(r#"["tcp/{}"]"#, job.publisher);
    let (listen, connect) = match job.role {
        Role::Publisher => (link.as_str(), "[]"),
        Role::Subscriber => ("[]", link.as_str()),
    };
    let mut config = Config::default();
    for (key, value) in [
        ("scouting/multicast/enabled", "false"),
        ("scouting/gossip/enabled", "false"),
        ("listen/endpoints", listen),
        ("connect/endpoints", connect),
        // Under loss, the default of five seconds could close a link that is only slow.
        ("transport/link/tx/queue/congestion_control/block/wait_before_close", "60000000"),
    ] {
        config.insert_json5(key, value)?;
    }
    zenoh::open(config).wait()
}

fn publish(job: &Job, source: Source) -> Outcome {
    let session = open(job)?;
    let publisher =
        session.declare_publisher(KEY).congestion_control(CongestionControl::Block).wait()?;
    source.pump(|message| publisher.put(message).wait())
}

fn subscribe(job: &Job, sink: Sink) -> Outcome {
    let session = open(job)?;
    let _subscriber = session
        .declare_subscriber(KEY)
        .callback(move |sample| sink.batch().record(&sample.payload().to_bytes()))
        .wait()?;
    loop {
        std::thread::park();
    }
}
