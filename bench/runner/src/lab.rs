//! The hosts, through `scripts/lab`. One lab serves all runs; `bench/run` names it and takes it down.
//!
//! Hosts count from 0 here, and from 1 there.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::meter::Usage;
use crate::process::output;

pub(crate) const IFACE: &str = "eth0";

pub(crate) struct Lab {
    script: PathBuf,
    ips: Vec<IpAddr>,
}

/// Loss at the switch, until this is dropped.
pub(crate) struct Loss<'a>(&'a Lab);

impl Lab {
    pub(crate) fn up(script: PathBuf, hosts: usize) -> Result<Self> {
        let mut lab = Self { script, ips: Vec::new() };
        lab.call(&["up", &hosts.to_string()])?;
        for host in 1..=hosts {
            lab.ips.push(lab.call(&["addr", &host.to_string()])?.trim().parse()?);
        }
        Ok(lab)
    }

    pub(crate) fn ip(&self, host: usize) -> IpAddr {
        self.ips[host]
    }

    /// The program takes the script's place, so the child's id is the program's.
    pub(crate) fn command(&self, host: usize, program: &Path) -> Command {
        let mut command = Command::new(&self.script);
        command.args(["exec", &(host + 1).to_string()]).arg(program);
        command
    }

    pub(crate) fn lose(&self, percent: u8) -> Result<Option<Loss<'_>>> {
        if percent == 0 {
            return Ok(None);
        }
        self.call(&["loss", &percent.to_string()])?;
        Ok(Some(Loss(self)))
    }

    /// The counters of the first `hosts` switch ports.
    pub(crate) fn traffic(&self, hosts: usize) -> Result<Vec<Usage>> {
        let port = |line: &str| {
            let numbers: Vec<u64> = line.split(' ').map_while(|word| word.parse().ok()).collect();
            let [_host, sent_packets, sent_bytes, received_packets, received_bytes] =
                *numbers.first_chunk().context("the lab printed too few counters")?;
            Ok(Usage { cpu_ns: 0, sent_bytes, sent_packets, received_bytes, received_packets })
        };
        self.call(&["counters"])?.lines().take(hosts).map(port).collect()
    }

    fn call(&self, arguments: &[&str]) -> Result<String> {
        output(Command::new(&self.script).args(arguments))
    }
}

impl Drop for Loss<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.0.call(&["loss", "0"]) {
            eprintln!("the loss stays on, and spoils the later runs: {error:#}");
        }
    }
}
