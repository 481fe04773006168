//! Bare frames over AF_XDP, with no protocol: what one sending core can carry across the switch.

use std::time::Instant;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::matrix::{Case, System};
use crate::process::Process;
use crate::run::Run;
use crate::{Bench, SET_UP_LIMIT, lab};

/// The UDP payload of a full frame.
const PAYLOAD_BYTES: usize = 1472;

/// What a receiver prints: its frames, and the time from the first to the last.
#[derive(Deserialize)]
struct Count {
    frames: u64,
    seconds: f64,
}

pub(crate) fn run(bench: &Bench, case: &Case) -> Result<Run> {
    // With no protocol there is nothing to settle, so half a window does.
    let length = bench.window / 2;
    let command = |host| {
        let mut command = bench.command(host, &bench.ours.join("examples/frames"))?;
        command.args(["xdp", lab::IFACE, &length.as_secs_f64().to_string()]);
        anyhow::Ok(command)
    };
    let hosts = 1..=case.subscribers;
    let receivers: Vec<_> =
        hosts.clone().map(|host| Process::spawn(&mut command(host)?)).collect::<Result<_>>()?;
    let addresses = hosts.map(|host| bench.lab.ip(host).to_string());
    let _sender = Process::spawn(command(0)?.arg(PAYLOAD_BYTES.to_string()).args(addresses))?;

    let deadline = Instant::now() + length + SET_UP_LIMIT;
    let mut frames_per_second = 0.0;
    for receiver in &receivers {
        let line = receiver.line("{", deadline).context("a receiver gave no count")?;
        let count: Count = serde_json::from_str(&line)?;
        anyhow::ensure!(count.seconds > 0.0, "a receiver heard nothing");
        frames_per_second += count.frames as f64 / count.seconds;
    }
    let deliveries = frames_per_second * (PAYLOAD_BYTES / case.message_bytes) as f64;
    Ok(Run { deliveries_per_second: Some(deliveries), ..Run::new(case, System::Frames) })
}
