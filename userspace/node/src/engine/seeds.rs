//! Seeds, and the thread that keeps resolving their names.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use super::control::{Order, Orders};
use crate::{DEFAULT_PORT, Error, Result};

/// How often names are resolved again: about the time to live of a container's name.
const RESOLVE_PERIOD: Duration = Duration::from_secs(5);

/// The same while a name has never resolved, as when a cluster is still starting.
const RETRY_PERIOD: Duration = Duration::from_secs(1);

/// How long a starting node waits for its first answers, so that its first publisher has seeds.
const FIRST_WAIT: Duration = Duration::from_secs(1);

/// A node to join through.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Seed {
    Address(SocketAddr),
    Name(String, u16),
}

impl Seed {
    pub(super) fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        match self {
            Self::Address(address) => Ok(vec![*address]),
            Self::Name(host, port) => Ok((host.as_str(), *port).to_socket_addrs()?.collect()),
        }
    }
}

impl FromStr for Seed {
    type Err = Error;

    fn from_str(given: &str) -> Result<Self> {
        let text = given.trim();
        let bare = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
        let address =
            text.parse().or_else(|_| bare.parse().map(|ip: IpAddr| (ip, DEFAULT_PORT).into()));
        let seed = match (address, text.split_once(':')) {
            (Ok::<SocketAddr, _>(mut address), _) => {
                address.set_ip(address.ip().to_canonical());
                Some(Self::Address(address))
            }
            (_, Some((host, port))) => port.parse().ok().map(|port| Self::Name(host.into(), port)),
            (_, None) => Some(Self::Name(text.into(), DEFAULT_PORT)),
        };
        let is_valid = |seed: &Self| match seed {
            Self::Address(address) => address.port() != 0 && !address.ip().is_unspecified(),
            Self::Name(host, port) => {
                *port != 0
                    && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
                    && host.contains(|c: char| c.is_ascii_alphabetic())
            }
        };
        seed.filter(is_valid).ok_or_else(|| {
            Error::invalid(format!(
                "{given:?} is not a seed; give --join HOST, HOST:PORT or [IPV6]:PORT"
            ))
        })
    }
}

/// Gives the control thread the seeds' addresses whenever they change, until it is dropped.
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
            let (first_round, first_round_done) = mpsc::channel::<()>();
            let mut first_round = Some(first_round);
            // Nobody joins this thread, since a look-up cannot be interrupted.
            super::spawn("gravicast-dns".into(), move || {
                loop {
                    if table.refresh(Seed::resolve) {
                        orders.send(Order::Seeds(table.addresses()));
                    }
                    drop(first_round.take());
                    if stopped.recv_timeout(table.period()) != Err(RecvTimeoutError::Timeout) {
                        break;
                    }
                }
            })?;
            let _ = first_round_done.recv_timeout(FIRST_WAIT);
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
    fn a_seed_is_a_host_with_or_without_a_port() {
        let seed = |text: &str| text.parse::<Seed>().ok();
        assert_eq!(seed("192.0.2.1"), Some(Seed::Address(address("192.0.2.1:7470"))));
        assert_eq!(seed("::1"), Some(Seed::Address(address("[::1]:7470"))));
        assert_eq!(seed("[::1]"), seed("[::1]:7470"));
        assert_eq!(seed(" seed-1.lan:9 "), Some(Seed::Name("seed-1.lan".into(), 9)));
        for bad in ["", "a:", "a:0", "a:70000", "udp://a", "a b", "10.0.0", "0.0.0.0", "a,b"] {
            assert_eq!(seed(bad), None, "{bad}");
        }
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
