//! What some peers need beside their drivers: a NATS server, or an Aeron media driver on each host.

use std::fs;
use std::time::Instant;

use anyhow::{Result, ensure};
use gravicast_load::{Job, Role};

use crate::Bench;
use crate::matrix::{Case, System};
use crate::process::{Process, wait_until};

/// The server cuts off a subscriber that is too far behind. These limits make it wait instead.
const NATS_CONFIG: &str = "max_pending: 256MB\nwrite_deadline: \"60s\"\n";

const AERON_SETTINGS: [(&str, &str); 15] = [
    ("AERON_THREADING_MODE", "SHARED"),
    ("AERON_SHARED_IDLE_STRATEGY", "sleep-ns"),
    ("AERON_SOCKET_SO_RCVBUF", "2m"),
    ("AERON_SOCKET_SO_SNDBUF", "2m"),
    ("AERON_RCV_INITIAL_WINDOW_LENGTH", "2m"),
    ("AERON_TERM_BUFFER_LENGTH", "4m"),
    ("AERON_MTU_LENGTH", "1472"),
    ("AERON_SENDER_IO_VECTOR_CAPACITY", "16"),
    ("AERON_RECEIVER_IO_VECTOR_CAPACITY", "16"),
    ("AERON_NETWORK_PUBLICATION_MAX_MESSAGES_PER_SEND", "16"),
    // Ask for a gap at once and again each millisecond, where a group would wait at random.
    ("AERON_RECEIVER_GROUP_CONSIDERATION", "false"),
    ("AERON_NAK_UNICAST_RETRY_DELAY_RATIO", "1000"),
    ("AERON_RETRANSMIT_UNICAST_LINGER", "1ms"),
    ("AERON_RCV_STATUS_MESSAGE_TIMEOUT", "20ms"),
    ("AERON_COUNTERS_BUFFER_LENGTH", "1m"),
];

/// Aeron repairs one gap at a time, so under loss it gains from waking more often than pays otherwise.
fn aeron_sleep(case: &Case) -> (&'static str, &'static str) {
    ("AERON_SHARED_IDLE_STRATEGY_INIT_ARGS", if case.loss_percent > 0 { "250us" } else { "1ms" })
}

/// Starts the service that `system` needs on this host, if any.
pub(crate) fn start(
    bench: &Bench,
    case: &Case,
    system: System,
    host: usize,
    job: &Job,
    deadline: Instant,
) -> Result<Option<Process>> {
    match (system, job.role) {
        (System::NatsDebian | System::NatsPypi, Role::Publisher) => {
            let config = format!("listen: {}\n{NATS_CONFIG}", job.local);
            fs::write(&job.scratch, config)?;
            let server = bench.peers.join("tools").join(system.name());
            Process::spawn(bench.command(host, &server)?.arg("-c").arg(&job.scratch)).map(Some)
        }
        (System::Aeron, _) => {
            let mut command =
                bench.command(host, &bench.peers.join("release/aeron-media-driver"))?;
            // A setting in the runner's own environment wins, so that others are easy to try.
            let settings = AERON_SETTINGS
                .into_iter()
                .chain([aeron_sleep(case)])
                .filter(|(n, _)| std::env::var_os(n).is_none());
            let driver = Process::spawn(command.envs(settings).env("AERON_DIR", &job.scratch))?;
            let started = wait_until(deadline, || job.scratch.join("cnc.dat").exists());
            ensure!(started, "the media driver did not start");
            Ok(Some(driver))
        }
        _ => Ok(None),
    }
}
