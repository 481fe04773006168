//! The program behind `scripts/lab delay`, which needs no netem in the kernel.
//!
//! The switch's firewall puts packets in netfilter queue 0, where they wait for a verdict. This
//! program gives each verdict late. The packets' bytes stay in the kernel.

mod line;

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nfq::Queue;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::sockopt::set_socket_recv_buffer_size_force;
use rustix::process::setpriority_process;

use line::DelayLine;

const QUEUE: u16 = 0;
/// The kernel drops packets beyond this many. It is over a second of full frames at 1 Gbit/s.
const HELD_PACKETS_MAX: u32 = 100_000;
/// Room for the notices of that many packets, so that none is lost while other programs run.
const SOCKET_BYTES: usize = 64 << 20;
/// The most packets taken between two rounds of verdicts, so that a flood cannot put them off.
const BATCH: usize = 64;
const HIGHEST_PRIORITY: i32 = -20;

fn main() -> Result<()> {
    let micros: Result<Vec<u64>, _> = std::env::args().skip(1).map(|word| word.parse()).collect();
    let Ok(&[delay, jitter]) = micros.as_deref() else {
        bail!("usage: lab-delay DELAY JITTER, both in microseconds; scripts/lab delay runs it");
    };
    let mut line = DelayLine::new(Duration::from_micros(delay), Duration::from_micros(jitter));
    let mut queue = open().context("cannot take packets from the netfilter queue")?;
    // Waiting for a core adds to the delay. Without the right to go first, the program still works.
    let _ = setpriority_process(None, HIGHEST_PRIORITY);
    println!("ready");

    loop {
        wait(&queue, line.next_due())?;
        for _ in 0..BATCH {
            match queue.recv() {
                Ok(packet) => {
                    let path = (packet.get_physindev(), packet.get_physoutdev());
                    line.push(Instant::now(), path, packet);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // The answer to a verdict on a packet that the kernel dropped when a link went down.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error.into()),
            }
        }
        let now = Instant::now();
        while let Some(packet) = line.pop_due(now) {
            queue.verdict(packet)?;
        }
    }
}

fn open() -> Result<Queue> {
    let mut queue = Queue::open()?;
    set_socket_recv_buffer_size_force(&queue, SOCKET_BYTES)?;
    queue.bind(QUEUE)?;
    queue.set_copy_range(QUEUE, 0)?;
    queue.set_queue_max_len(QUEUE, HELD_PACKETS_MAX)?;
    queue.set_nonblocking(true);
    Ok(queue)
}

/// Sleeps until a packet comes, or until `due`.
fn wait(queue: &Queue, due: Option<Instant>) -> Result<()> {
    let left = due.map(|due| due.saturating_duration_since(Instant::now()));
    let timeout = left.map(Timespec::try_from).transpose()?;
    match poll(&mut [PollFd::new(queue, PollFlags::IN)], timeout.as_ref()) {
        Ok(_) | Err(Errno::INTR) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
