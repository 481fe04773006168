//! The thread that keeps resolving the seeds' names.

use std::io;
use std::net::SocketAddr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::orders::{Order, Orders};
use super::threads;
use crate::error::Result;
use crate::settings::Seed;

/// How often names are resolved again: about the time to live of a container's name.
const RESOLVE_PERIOD: Duration = Duration::from_secs(5);

/// How often names are resolved while one of them has no address yet, as when a cluster is still
/// starting.
const RETRY_PERIOD: Duration = Duration::from_secs(1);

/// How long a starting node waits for its first answers, so that its first publisher has seeds.
const FIRST_WAIT: Duration = Duration::from_secs(1);

/// Gives the control thread the seeds' addresses whenever they change. Dropping it ends that.
#[derive(Debug)]
pub(super) struct Resolver {
    _running: mpsc::Sender<()>,
}

impl Resolver {
    pub(super) fn start(seeds: &[Seed], bound: SocketAddr, orders: &Orders) -> Result<Self> {
        let (running, stopped) = mpsc::channel();
        let mut table = Table::new(seeds, bound);
        orders.send(Order::Seeds(table.addresses()));
        if seeds.iter().any(|seed| matches!(seed, Seed::Name(..))) {
            let orders = orders.clone();
            let (first_lookup, first_lookup_done) = mpsc::channel::<()>();
            let mut first_lookup = Some(first_lookup);
            // Nobody joins this thread, since a look-up cannot be interrupted.
            threads::spawn("gravicast-dns".into(), move || {
                loop {
                    if table.refresh(Seed::resolve) {
                        orders.send(Order::Seeds(table.addresses()));
                    }
                    drop(first_lookup.take());
                    if stopped.recv_timeout(table.period()) != Err(RecvTimeoutError::Timeout) {
                        break;
                    }
                }
            })?;
            let _ = first_lookup_done.recv_timeout(FIRST_WAIT);
        }
        Ok(Self { _running: running })
    }
}

/// Each seed's last good addresses; `None` before its first look-up.
struct Table {
    seeds: Vec<(Seed, Option<Vec<SocketAddr>>)>,
    bound: SocketAddr,
}

impl Table {
    fn new(seeds: &[Seed], bound: SocketAddr) -> Self {
        let mut table = Self { seeds: Vec::new(), bound };
        for seed in seeds {
            let addresses = match seed {
                Seed::Address(address) if can_reach(bound, *address) => Some(vec![*address]),
                Seed::Address(address) => {
                    tracing::warn!(
                        "a node on {bound} cannot reach the seed {address}; check --listen"
                    );
                    continue;
                }
                Seed::Name(..) => None,
            };
            table.seeds.push((seed.clone(), addresses));
        }
        table
    }

    /// Looks every name up, and returns whether anything changed. A failure changes nothing.
    fn refresh(&mut self, resolve: impl Fn(&Seed) -> io::Result<Vec<SocketAddr>>) -> bool {
        let (before, bound) = (self.addresses(), self.bound);
        for (seed, known) in &mut self.seeds {
            let Seed::Name(host, _) = &*seed else { continue };
            let mut found = resolve(seed).unwrap_or_default();
            found.retain(|&address| can_reach(bound, address));
            if found.is_empty() && known.is_none() {
                tracing::warn!(
                    "the seed {host} has no address that {bound} can reach; still trying"
                );
            }
            if !found.is_empty() || known.is_none() {
                *known = Some(found);
            }
        }
        self.addresses() != before
    }

    fn addresses(&self) -> Vec<SocketAddr> {
        let mut all: Vec<_> =
            self.seeds.iter().flat_map(|(_, known)| known).flatten().copied().collect();
        all.sort();
        all.dedup();
        all
    }

    fn period(&self) -> Duration {
        let resolved =
            self.seeds.iter().flat_map(|(_, known)| known).all(|known| !known.is_empty());
        if resolved { RESOLVE_PERIOD } else { RETRY_PERIOD }
    }
}

fn can_reach(bound: SocketAddr, seed: SocketAddr) -> bool {
    bound.is_ipv4() == seed.is_ipv4() || (bound.is_ipv6() && bound.ip().is_unspecified())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(text: &str) -> SocketAddr {
        text.parse().unwrap()
    }

    #[test]
    fn a_name_may_fail_then_resolve_then_change() {
        let mut table = Table::new(&["seed.lan".parse().unwrap()], address("192.0.2.9:7470"));
        let failing = |_: &Seed| Err(io::ErrorKind::NotFound.into());
        assert!(!table.refresh(failing));
        assert_eq!(table.period(), RETRY_PERIOD);
        for now in [address("192.0.2.1:7470"), address("192.0.2.2:7470")] {
            assert!(table.refresh(|_| Ok(vec![address("[2001:db8::1]:7470"), now])));
            assert!(!table.refresh(failing));
            assert_eq!((table.addresses(), table.period()), (vec![now], RESOLVE_PERIOD));
        }
    }
}
