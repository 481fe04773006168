//! What a driver says of itself. It is asked by ioctl, which answers for the caller's network
//! namespace whatever is mounted on /sys.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

/// How many queues an interface has in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Queues {
    pub(crate) receive: usize,
    pub(crate) transmit: usize,
}

/// A driver that does not say has one of each.
pub(crate) fn queues(iface: &str) -> Queues {
    const ETHTOOL_GCHANNELS: u32 = 0x3c;
    // struct ethtool_channels: the command, four maxima, then the four counts.
    let [.., receive, transmit, _other, combined] =
        ask::<9>(iface, ETHTOOL_GCHANNELS).unwrap_or_default();
    Queues {
        receive: (receive + combined).max(1) as usize,
        transmit: (transmit + combined).max(1) as usize,
    }
}

/// The driver's name.
pub(crate) fn driver(iface: &str) -> Option<String> {
    const ETHTOOL_GDRVINFO: u32 = 0x03;
    // struct ethtool_drvinfo is 196 bytes. The name is the 32 after the command.
    let info = ask::<49>(iface, ETHTOOL_GDRVINFO).ok()?;
    let name = info[1..9].iter().flat_map(|word| word.to_ne_bytes());
    Some(name.take_while(|&byte| byte != 0).map(char::from).collect())
}

/// `WORDS` must be the size of the struct that `command` fills.
fn ask<const WORDS: usize>(iface: &str, command: u32) -> io::Result<[u32; WORDS]> {
    let socket = UnixDatagram::unbound()?;
    let mut answer = [0; WORDS];
    answer[0] = command;
    // SAFETY: `ifreq` is integers and pointers, for which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, byte) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(iface.bytes()) {
        *to = byte as _;
    }
    request.ifr_ifru.ifru_data = answer.as_mut_ptr().cast();
    // SAFETY: the name ends in a zero, and both callers size `answer` for their command.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) };
    if result == 0 { Ok(answer) } else { Err(io::Error::last_os_error()) }
}
