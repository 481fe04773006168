//! Measures what many streams cost: CPU for each message, memory, and idle traffic.
//!
//! `cargo run --release -p gravicast --example streams -- STREAMS [MESSAGES_A_SECOND] [SECONDS]`
//!
//! Two nodes with a key run in this process, on loopback. One has a publisher for each stream and
//! the other a subscriber for each. Messages of 64 bytes go to the streams in turn, at one total
//! rate. CPU and memory are the whole process's: both nodes and their clients. CPU is measured once
//! the first messages have expired, so that the stores no longer grow.

use std::error::Error;
use std::time::{Duration, Instant};
use std::{env, fs, mem, thread};

use gravicast::{Node, Share, generate_key};

/// A little more than the default deadline.
const DEADLINE_SECONDS: usize = 6;

const IDLE: Duration = Duration::from_secs(5);

/// Each subscriber is read after this many messages to its stream, which the smallest ring holds.
const UNREAD_MESSAGES: usize = 8;

fn main() -> Result<(), Box<dyn Error>> {
    let argument =
        |index, default| env::args().nth(index).map_or(Ok(default), |text| text.parse::<usize>());
    let (streams, rate, seconds) =
        (argument(1, 1_000)?.max(1), argument(2, 50_000)?.max(1), argument(3, 10)?);

    let keys = tempfile::NamedTempFile::new()?;
    fs::write(&keys, generate_key()?)?;
    let builder = Node::builder().listen("127.0.0.1:0".parse()?).key_file(keys.path());
    let source = builder.clone().start()?;
    let sink = builder.join(source.address()).start()?;

    let start = Instant::now();
    let names = || (0..streams).map(|index| format!("sensor.{index}"));
    let mut subscribers =
        names().map(|name| sink.subscribe(&name, Share::ALL)).collect::<Result<Vec<_>, _>>()?;
    let mut publishers =
        names().map(|name| source.publisher(&name)).collect::<Result<Vec<_>, _>>()?;
    publishers.iter_mut().try_for_each(|publisher| publisher.flush())?;
    println!("{streams} streams opened in {:.2?}, {} MiB resident", start.elapsed(), peak_mib());

    let (start, total) = (Instant::now(), rate * (DEADLINE_SECONDS + seconds));
    let (mut sent, mut received, mut before) = (0, 0, (0, cpu()));
    while sent < total {
        if sent <= rate * DEADLINE_SECONDS {
            before = (sent, cpu());
        }
        while sent < total.min((start.elapsed().as_secs_f64() * rate as f64) as usize) {
            let (pass, stream) = (sent / streams, sent % streams);
            if (pass + stream) % UNREAD_MESSAGES == 0 {
                received += subscribers[stream].recv_batch(Duration::ZERO)?.count();
            }
            publishers[stream].send(&[0; 64])?;
            sent += 1;
        }
        thread::sleep(Duration::from_millis(1));
    }
    let (busy, elapsed) = (cpu() - before.1, start.elapsed());
    // Messages stay in the nodes until their deadline.
    thread::sleep(Duration::from_secs(DEADLINE_SECONDS as u64));
    let mut missed = 0;
    for subscriber in &mut subscribers {
        while subscriber.try_recv()?.is_some() {
            received += 1;
        }
        missed += subscriber.missed();
    }
    println!("sent {sent} in {elapsed:.1?}, received {received}, missed {missed}");
    println!(
        "{:.2?} of CPU a message, {} MiB resident at most",
        busy / (sent - before.0).max(1) as u32,
        peak_mib()
    );

    let sent_bytes = || {
        Ok::<_, gravicast::Error>(
            source.status()?.budget.sent_bytes + sink.status()?.budget.sent_bytes,
        )
    };
    let (bytes_before, cpu_before) = (sent_bytes()?, cpu());
    thread::sleep(IDLE);
    let percent = 100.0 * (cpu() - cpu_before).div_duration_f64(IDLE) / 2.0;
    let bytes_per_second = (sent_bytes()? - bytes_before) / IDLE.as_secs() / 2;
    println!("idle, each node: {bytes_per_second} bytes a second, {percent:.2}% of a core");
    Ok(())
}

fn usage() -> libc::rusage {
    // SAFETY: zeros are a valid `rusage`, and the call writes only to it.
    unsafe {
        let mut usage = mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    }
}

fn cpu() -> Duration {
    let duration =
        |time: libc::timeval| Duration::new(time.tv_sec as u64, time.tv_usec as u32 * 1_000);
    let usage = usage();
    duration(usage.ru_utime) + duration(usage.ru_stime)
}

fn peak_mib() -> libc::c_long {
    usage().ru_maxrss / 1024
}
