//! Bare frames through [`PacketIo`], with no protocol: the limit that a node works under.
//!
//! ```text
//! frames xdp|udp IFACE SECONDS                      receive
//! frames xdp|udp IFACE SECONDS BYTES ADDRESS...     send to each address in turn
//! ```
//!
//! Either prints one JSON line with the frames that it moved, and the seconds from its first frame
//! to its last. A receiver says `ready` on standard error once it listens.

use std::error::Error;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::BorrowedFd;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use gravicast_net::{Config, DEFAULT_PORT, Io, Mode, Network, PacketIo, open};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// Frames sent to one address before the next gets its turn.
const RUN_FRAMES: usize = 32;
/// How often the sender's one thread does the control thread's work.
const CONTROL_PERIOD: Duration = Duration::from_millis(5);
/// A busy receiver lets a batch gather for this long, or the sender would pay for a wake-up a frame.
const NAP: Duration = Duration::from_millis(1);
const USAGE: &str = "usage: frames xdp|udp IFACE SECONDS [BYTES ADDRESS...]";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    run(&arguments)
        .inspect_err(|error| eprintln!("frames: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn run(arguments: &[String]) -> Result<(), Box<dyn Error>> {
    let [io, iface, seconds, rest @ ..] = arguments else { return Err(USAGE.into()) };
    let io = match io.as_str() {
        "xdp" => Io::Xdp,
        "udp" => Io::Udp,
        _ => return Err(USAGE.into()),
    };
    let duration = Duration::try_from_secs_f64(seconds.parse()?)?;
    let (mut network, mut ios) =
        open(&Config { iface: Some(iface.clone()), io, ..Config::default() })?;
    let (frames, took) = match rest {
        [] => receive(&mut *ios[0], duration)?,
        [_] => return Err(USAGE.into()),
        [bytes, addresses @ ..] => {
            let peer =
                |ip: &String| ip.parse::<IpAddr>().map(|ip| SocketAddr::new(ip, DEFAULT_PORT));
            let peers = addresses.iter().map(peer).collect::<Result<Vec<_>, _>>()?;
            let bytes = network.max_payload_bytes().min(bytes.parse()?);
            send(&mut network, &mut *ios[0], duration, bytes, &peers)
        }
    };
    network.tick();
    let drops: u64 = network.statistics().drops().map(|(_, count)| count).sum();
    let mode = network.mode().map_or("udp", Mode::name);
    println!(
        r#"{{"frames": {frames}, "seconds": {:.3}, "drops": {drops}, "mode": "{mode}"}}"#,
        took.as_secs_f64()
    );
    Ok(())
}

fn receive(io: &mut dyn PacketIo, duration: Duration) -> std::io::Result<(usize, Duration)> {
    // SAFETY: the descriptors stay open for as long as `io` lives, which is beyond this function.
    let fds: Vec<_> = io.fds().iter().map(|&fd| unsafe { BorrowedFd::borrow_raw(fd) }).collect();
    let mut fds: Vec<_> = fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
    eprintln!("ready");
    let (start, mut frames, mut first, mut took) = (Instant::now(), 0, None, Duration::ZERO);
    while start.elapsed() < duration {
        let before = frames;
        while io.receive(&mut |_, _| frames += 1) > 0 && start.elapsed() < duration {}
        if frames == before {
            poll(&mut fds, Some(&Timespec { tv_sec: 0, tv_nsec: 50_000_000 }))?;
        } else {
            took = first.get_or_insert_with(Instant::now).elapsed();
            std::thread::sleep(NAP);
        }
    }
    Ok((frames, took))
}

fn send(
    network: &mut Network,
    io: &mut dyn PacketIo,
    duration: Duration,
    bytes: usize,
    peers: &[SocketAddr],
) -> (usize, Duration) {
    let (start, mut frames) = (Instant::now(), 0);
    let mut controlled = start;
    while start.elapsed() < duration {
        for &peer in peers {
            for _ in 0..RUN_FRAMES {
                let Some(frame) = io.frame() else { break };
                frame[..bytes].fill(frames as u8);
                io.send(peer, bytes);
                frames += 1;
            }
        }
        io.flush();
        if controlled.elapsed() >= CONTROL_PERIOD {
            network.tick();
            controlled = Instant::now();
        }
    }
    (frames, start.elapsed())
}
