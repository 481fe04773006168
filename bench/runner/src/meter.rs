//! What a run costs, read from outside the system under test: the switch's ports and the scheduler.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::lab::Lab;
use crate::process::{Process, kill_all};

/// The unit of `/proc/stat`, which is a hundredth of a second on every Linux.
const TICK_NS: u64 = 10_000_000;

/// The processes on each host, the publisher's first. A host's last process is its driver.
#[derive(Default)]
pub(crate) struct Hosts(pub(crate) Vec<Vec<Process>>);

impl Hosts {
    pub(crate) fn drivers(&mut self) -> impl Iterator<Item = &mut Process> {
        self.0.iter_mut().filter_map(|host| host.last_mut())
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        kill_all(self.0.iter_mut().flatten());
    }
}

/// What one host has used. Bytes include Ethernet headers.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Usage {
    pub(crate) cpu_ns: u64,
    pub(crate) sent_bytes: u64,
    pub(crate) sent_packets: u64,
    pub(crate) received_bytes: u64,
    pub(crate) received_packets: u64,
}

/// What all hosts used between two readings.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Cost {
    pub(crate) elapsed_ns: u64,
    /// The whole machine's busy time. What the hosts do not explain is kernel threads, or noise.
    pub(crate) machine_cpu_ns: u64,
    /// The publisher's first.
    pub(crate) hosts: Vec<Usage>,
}

/// One reading of every counter.
pub(crate) struct Meter {
    at: Instant,
    machine_cpu_ns: u64,
    hosts: Vec<Usage>,
}

impl Meter {
    pub(crate) fn read(lab: &Lab, hosts: &Hosts) -> Result<Self> {
        let with_cpu = |(traffic, processes): (Usage, &Vec<Process>)| Usage {
            cpu_ns: processes.iter().map(Process::cpu_ns).sum(),
            ..traffic
        };
        let hosts = lab.traffic(hosts.0.len())?.into_iter().zip(&hosts.0).map(with_cpu).collect();
        Ok(Self { at: Instant::now(), machine_cpu_ns: machine_cpu_ns()?, hosts })
    }

    pub(crate) fn since(&self, earlier: &Self) -> Cost {
        let used = |(now, then): (&Usage, &Usage)| Usage {
            cpu_ns: now.cpu_ns.saturating_sub(then.cpu_ns),
            sent_bytes: now.sent_bytes - then.sent_bytes,
            sent_packets: now.sent_packets - then.sent_packets,
            received_bytes: now.received_bytes - then.received_bytes,
            received_packets: now.received_packets - then.received_packets,
        };
        Cost {
            elapsed_ns: (self.at - earlier.at).as_nanos() as u64,
            machine_cpu_ns: self.machine_cpu_ns.saturating_sub(earlier.machine_cpu_ns),
            hosts: self.hosts.iter().zip(&earlier.hosts).map(used).collect(),
        }
    }
}

fn machine_cpu_ns() -> Result<u64> {
    let text = fs::read_to_string("/proc/stat")?;
    let ticks: Vec<u64> = text.split_whitespace().skip(1).map_while(|n| n.parse().ok()).collect();
    let [user, nice, system, _idle, _iowait, irq, softirq, steal] =
        *ticks.first_chunk().context("/proc/stat is too short")?;
    Ok((user + nice + system + irq + softirq + steal) * TICK_NS)
}
