//! A peer's address, as it stands at the start of a record in a ring between threads.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

/// An IPv6 address, a port and a scope. An IPv4 address is mapped into IPv6.
pub(in crate::engine) const ADDRESS_BYTES: usize = 22;

pub(in crate::engine) fn encode_address(address: SocketAddr) -> [u8; ADDRESS_BYTES] {
    let (ip, scope) = match address {
        SocketAddr::V4(address) => (address.ip().to_ipv6_mapped(), 0),
        SocketAddr::V6(address) => (*address.ip(), address.scope_id()),
    };
    let mut bytes = [0; ADDRESS_BYTES];
    bytes[..16].copy_from_slice(&ip.octets());
    bytes[16..18].copy_from_slice(&address.port().to_ne_bytes());
    bytes[18..].copy_from_slice(&scope.to_ne_bytes());
    bytes
}

pub(in crate::engine) fn split_address(record: &[u8]) -> Option<(SocketAddr, &[u8])> {
    let (&ip, rest) = record.split_first_chunk::<16>()?;
    let (&port, rest) = rest.split_first_chunk()?;
    let (&scope, rest) = rest.split_first_chunk()?;
    let mut address =
        SocketAddr::new(IpAddr::from(Ipv6Addr::from(ip)).to_canonical(), u16::from_ne_bytes(port));
    if let SocketAddr::V6(address) = &mut address {
        address.set_scope_id(u32::from_ne_bytes(scope));
    }
    Some((address, rest))
}
