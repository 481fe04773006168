//! An Aeron client, on a multi-destination-cast channel paced by its slowest receiver.

use std::ffi::CString;
use std::thread;
use std::time::Duration;

use gravicast_load::{Job, Outcome, Sink, Source, drive};
use rusteron_client::{Aeron, AeronOfferError, Handlers};

const STREAM: i32 = 1;
const SET_UP_LIMIT: Duration = Duration::from_secs(10);
/// With more threads than cores, sleeping beats spinning and yielding.
const IDLE: Duration = Duration::from_millis(1);
const FRAGMENTS_PER_POLL: usize = 1024;

fn main() {
    drive(publish, subscribe)
}

fn connect(job: &Job) -> Outcome<Aeron> {
    Ok(Aeron::connect_dir(&job.scratch.to_string_lossy())?)
}

fn publish(job: &Job, source: Source) -> Outcome {
    let channel = format!("aeron:udp?control={}|control-mode=dynamic|fc=min", job.publisher);
    let aeron = connect(job)?;
    let publication = aeron
        .async_add_exclusive_publication(&CString::new(channel)?, STREAM)?
        .poll_blocking(SET_UP_LIMIT)?;
    source.pump(|message| {
        loop {
            match publication.offer(message) {
                Ok(_) => return Ok(()),
                Err(AeronOfferError::AdminAction) => {}
                Err(AeronOfferError::NotConnected) => return Ok(()),
                Err(error) if error.is_retryable() => thread::sleep(IDLE),
                Err(error) => return Err(error.into()),
            }
        }
    })
}

fn subscribe(job: &Job, sink: Sink) -> Outcome {
    let channel =
        format!("aeron:udp?endpoint={}|control={}|control-mode=dynamic", job.local, job.publisher);
    let aeron = connect(job)?;
    let subscription = aeron
        .async_add_subscription(&CString::new(channel)?, STREAM, Handlers::NONE, Handlers::NONE)?
        .poll_blocking(SET_UP_LIMIT)?;
    loop {
        let mut batch = None;
        let fragments = subscription.poll_fn(
            |message, _| batch.get_or_insert_with(|| sink.batch()).record(message),
            FRAGMENTS_PER_POLL,
        )?;
        if fragments == 0 {
            thread::sleep(IDLE);
        }
    }
}
