//! Which address a node listens on, and which it tells its peers.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use gravicast_net::Network;

use crate::error::{Error, Result};
use crate::limits::DEFAULT_PORT;
use crate::settings::Settings;

/// The address to bind; `None` leaves it to the interface, or else to loopback.
///
/// A node on loopback could never reach a seed on another host. So a node that has such a seed, and
/// was given no address, listens on the address that leads there.
pub(super) fn to_listen_on(settings: &Settings) -> Option<SocketAddr> {
    let given = settings.given();
    if given.listen.is_some() || given.iface.is_some() {
        return given.listen;
    }
    if let Some(advertised) = given.advertise {
        let ip = if advertised.ip().is_loopback() { advertised.ip() } else { any(advertised) };
        let port = if advertised.port() == 0 { DEFAULT_PORT } else { advertised.port() };
        return Some((ip, port).into());
    }
    let seeds: Vec<_> = settings.seeds().iter().flat_map(|seed| seed.resolve()).flatten().collect();
    let mut remote = seeds.iter().copied().filter(|seed| !seed.ip().is_loopback());
    let ip = match remote.clone().find_map(source_towards) {
        Some(ip) => ip,
        None if let Some(unroutable) = remote.next() => any(unroutable),
        None if seeds.is_empty()
            && !settings.seeds().is_empty()
            && settings.may_leave_loopback() =>
        {
            Ipv4Addr::UNSPECIFIED.into()
        }
        None => return None,
    };
    Some((ip, DEFAULT_PORT).into())
}

/// The address that the kernel would send to `peer` from. Connecting a UDP socket sends nothing.
fn source_towards(peer: SocketAddr) -> Option<IpAddr> {
    let socket = UdpSocket::bind((any(peer), 0)).ok()?;
    socket.connect(peer).and_then(|()| socket.local_addr()).ok().map(|address| address.ip())
}

/// The wildcard address of the same family.
fn any(like: SocketAddr) -> IpAddr {
    if like.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() }
}

/// The address that peers are told: the `given` address, or else the only one that they could
/// reach.
pub(super) fn to_advertise(given: Option<SocketAddr>, network: &Network) -> Result<SocketAddr> {
    choose(given, network.local_addr(), network.usable_addrs())
}

fn choose(
    given: Option<SocketAddr>,
    bound: SocketAddr,
    mut usable: Vec<SocketAddr>,
) -> Result<SocketAddr> {
    if let Some(given) = given {
        let port = if given.port() == 0 { bound.port() } else { given.port() };
        return Ok((given.ip().to_canonical(), port).into());
    }
    if usable.iter().any(SocketAddr::is_ipv4) {
        usable.retain(SocketAddr::is_ipv4);
    }
    let found = match usable[..] {
        [only] => return Ok(only),
        [] => "this host has no address that peers can reach".into(),
        [first, second, ..] => format!("peers might reach this host at {first} or at {second}"),
    };
    Err(Error::invalid(format!("the node listens on {bound}, and {found}; give --advertise")))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(given: Option<&str>, usable: &[&str]) -> String {
        let parse = |text: &str| text.parse::<SocketAddr>().unwrap();
        let usable = usable.iter().copied().map(parse).collect();
        let address = choose(given.map(parse), parse("[::]:7470"), usable);
        address.map_or_else(|error| error.to_string(), |address| address.to_string())
    }

    #[test]
    fn a_wildcard_works_or_asks_for_an_address() {
        let (one, two) = ("192.0.2.1:7470", "192.0.2.2:7470");
        assert_eq!(chosen(None, &[one, "[2001:db8::1]:7470"]), one);
        assert_eq!(chosen(Some("192.0.2.2:0"), &[one, two]), two);
        assert!(chosen(None, &[one, two]).ends_with("give --advertise"));
        assert!(chosen(None, &[]).ends_with("give --advertise"));
    }
}
