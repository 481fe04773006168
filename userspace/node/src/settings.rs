//! Turning what a user asked for into valid types, or into one line on what is wrong.

use std::fmt::Display;
use std::net::SocketAddr;
use std::num::{NonZeroU8, NonZeroU32, NonZeroU64};
use std::str::FromStr;
use std::time::Duration;

use gravicast_net as net;
use gravicast_proto::{self as proto, Keyring, Label, NameError, Pattern, StreamName};
use rustix::net::{SocketFlags, netdevice};

use crate::engine::{MemoryPlan, Seed};
use crate::local::protocol;
use crate::{Error, Io, NodeBuilder, PublishOptions, Result, keys};

/// The most workers. Each pair of them has a queue, so many more would gain nothing.
pub(crate) const WORKERS_MAX: usize = 64;

/// Room for about a second of a 1 Gbit/s stream, or for ten thousand streams.
const MAX_MEMORY_BYTES: u64 = 256 << 20;

/// Under this, the probes that keep a node in its cluster would use the whole cap.
const BANDWIDTH_MIN_BITS_PER_SECOND: u64 = 64_000;

/// A node's settings, checked as far as they can be without opening the network.
#[derive(Debug)]
pub(crate) struct Settings {
    pub(crate) given: NodeBuilder,
    pub(crate) network: net::Config,
    pub(crate) cluster: Label,
    pub(crate) zone: Label,
    pub(crate) seeds: Vec<Seed>,
    pub(crate) keys: Keyring,
    pub(crate) streams: StreamSettings,
    pub(crate) max_bandwidth_bits_per_second: Option<NonZeroU64>,
    pub(crate) max_memory_bytes: usize,
}

impl Settings {
    pub(crate) fn new(given: NodeBuilder) -> Result<Self> {
        let label = |name: &Option<String>, what| {
            name.as_deref().map_or_else(|| Ok(Label::default()), |name| parse(name, what))
        };
        let max_memory_bytes = given.max_memory_bytes.unwrap_or(MAX_MEMORY_BYTES);
        let max_memory_bytes = usize::try_from(max_memory_bytes).unwrap_or(usize::MAX);
        let mut network = net::Config {
            listen: given.listen,
            iface: given.iface.clone(),
            io: match given.io {
                Io::Auto => net::Io::Auto,
                Io::Xdp => net::Io::Xdp,
                Io::Udp => net::Io::Udp,
            },
            workers: workers(&given)?,
            busy_poll: given.busy_poll,
            ..net::Config::default()
        };
        network.memory_bytes = Some(MemoryPlan::for_network(max_memory_bytes, &network)?);
        check_flags(&given)?;
        let settings = Self {
            network,
            cluster: label(&given.cluster, "cluster name")?,
            zone: label(&given.zone, "zone name")?,
            seeds: given.seeds.iter().map(|seed| seed.parse()).collect::<Result<_>>()?,
            keys: given.key_file.as_deref().map(keys::read).transpose()?.unwrap_or_default(),
            streams: StreamSettings::new(&given.streams)?,
            max_bandwidth_bits_per_second: given
                .max_bandwidth_bits_per_second
                .and_then(NonZeroU64::new),
            max_memory_bytes,
            given,
        };
        match (settings.given.listen, &settings.given.iface) {
            (Some(listen), _) => settings.check_exposure(listen)?,
            // An interface that is missing gets its own error, from opening the network.
            (None, Some(iface)) if iface != "lo" && interface_exists(iface) => {
                settings.require_key(format_args!("this node on {iface}"))?;
            }
            (None, Some(_)) => {}
            (None, None) => settings.check_implied_exposure()?,
        }
        Ok(settings)
    }

    /// With no address or interface, what it advertises or joins can still take a node off loopback.
    /// A seed that is a name is judged at the start, once it is resolved.
    fn check_implied_exposure(&self) -> Result<()> {
        if let Some(advertised) = self.given.advertise {
            return self.check_exposure(advertised);
        }
        self.seeds.iter().try_for_each(|seed| match seed {
            Seed::Address(seed) if !seed.ip().is_loopback() => {
                self.require_key(format_args!("a node that joins {seed}"))
            }
            _ => Ok(()),
        })
    }

    pub(crate) fn may_leave_loopback(&self) -> bool {
        self.given.key_file.is_some() || self.given.insecure
    }

    pub(crate) fn check_exposure(&self, listen: SocketAddr) -> Result<()> {
        if listen.ip().to_canonical().is_loopback() { Ok(()) } else { self.require_key(listen) }
    }

    fn require_key(&self, place: impl Display) -> Result<()> {
        let fix = "give --key-file a key from `gravicast keygen`, or accept that with --insecure";
        require(self.may_leave_loopback(), format!("other hosts could reach {place}; {fix}"))
    }
}

fn interface_exists(name: &str) -> bool {
    let socket = protocol::socket(SocketFlags::empty());
    socket.is_ok_and(|socket| netdevice::name_to_index(socket, name).is_ok())
}

fn workers(given: &NodeBuilder) -> Result<usize> {
    let workers = given.workers.unwrap_or(given.cpus.len().clamp(1, WORKERS_MAX));
    require(
        (1..=WORKERS_MAX).contains(&workers),
        format!("a node cannot have {workers} workers; give --workers 1 to {WORKERS_MAX}"),
    )?;
    Ok(workers)
}

fn check_flags(given: &NodeBuilder) -> Result<()> {
    require(
        !(given.insecure && given.key_file.is_some()),
        "--key-file and --insecure contradict each other; give one of them",
    )?;
    require(given.io != Io::Xdp || given.iface.is_some(), net::Error::NoInterfaceNamed)?;
    if let Some(address) = given.advertise {
        require(
            !address.ip().is_unspecified() && !address.ip().is_multicast(),
            format!("peers cannot reach {address}; give --advertise an address of this host"),
        )?;
    }
    if let Some(rate) = given.max_bandwidth_bits_per_second {
        require(
            rate >= BANDWIDTH_MIN_BITS_PER_SECOND,
            format!(
                "{rate} bit/s cannot keep a node in its cluster; give --max-bandwidth 64kbit or more"
            ),
        )?;
    }
    if let Some(mode) = given.socket_mode {
        require(mode <= 0o777, format!("{mode:o} is not a socket's mode; give one such as 660"))?;
    }
    given.socket.as_deref().map_or(Ok(()), |path| protocol::address(path).map(drop))
}

fn require(holds: bool, otherwise: impl ToString) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(otherwise.to_string())) }
}

fn parse<T: FromStr<Err = NameError>>(text: &str, what: &str) -> Result<T> {
    text.parse().map_err(|why| {
        let shown: String = text.chars().take(140).collect();
        Error::invalid(format!("{shown:?} is not a {what}: {why}"))
    })
}

pub(crate) fn stream_name(text: &str) -> Result<StreamName> {
    parse(text, "stream name")
}

pub(crate) fn pattern(text: &str) -> Result<Pattern> {
    parse(text, "stream name or pattern")
}

pub(crate) fn rate(messages_per_second: Option<u32>) -> Result<Option<NonZeroU32>> {
    require(messages_per_second != Some(0), "a rate cannot be 0; give 1 message a second or more")?;
    Ok(messages_per_second.and_then(NonZeroU32::new))
}

/// A node's settings for publishers, with exact names before wildcards.
#[derive(Debug)]
pub(crate) struct StreamSettings(Vec<(Pattern, PublishOptions)>);

impl StreamSettings {
    fn new(given: &[(String, PublishOptions)]) -> Result<Self> {
        let mut streams = Vec::new();
        for (text, options) in given {
            let pattern = pattern(text)?;
            complete(options).map_err(|why| Error::invalid(format!("for {pattern}, {why}")))?;
            streams.push((pattern, options.clone()));
        }
        streams.sort_by_key(|(pattern, _)| pattern.exact().is_none());
        Ok(Self(streams))
    }

    /// Fills in what a publisher on `stream` left unset.
    pub(crate) fn apply(
        &self,
        stream: &StreamName,
        mut own: PublishOptions,
    ) -> Result<proto::PublishOptions> {
        for (_, options) in self.0.iter().filter(|(pattern, _)| pattern.matches(stream)) {
            own.deadline = own.deadline.or(options.deadline);
            own.priority = own.priority.or(options.priority);
            own.declared_rate = own.declared_rate.or(options.declared_rate);
            own.never_wait = own.never_wait.or(options.never_wait);
        }
        complete(&own)
    }
}

fn complete(options: &PublishOptions) -> Result<proto::PublishOptions> {
    let defaults = proto::PublishOptions::default();
    let deadline = options.deadline.unwrap_or(defaults.deadline);
    require(
        (Duration::from_millis(1)..=proto::PublishOptions::DEADLINE_MAX).contains(&deadline),
        format!("a deadline cannot be {deadline:?}; give one from 1ms to 1h"),
    )?;
    require(options.priority != Some(0), "a priority cannot be 0; give one from 1 to 255")?;
    Ok(proto::PublishOptions {
        deadline,
        priority: options.priority.and_then(NonZeroU8::new).unwrap_or(defaults.priority),
        declared_rate: rate(options.declared_rate)?,
        never_wait: options.never_wait.unwrap_or(defaults.never_wait),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_comes_from_the_most_specific_place_that_has_it() {
        let new = PublishOptions::new;
        let streams = StreamSettings::new(&[
            ("grid.>".into(), new().priority(2).declared_rate(10).never_wait(true)),
            ("grid.pmu".into(), new().priority(3).declared_rate(20)),
            ("logs.*".into(), new().deadline(Duration::from_secs(60))),
        ]);
        let stream = stream_name("grid.pmu").unwrap();
        let options = streams.unwrap().apply(&stream, new().declared_rate(30)).unwrap();
        assert_eq!((options.priority.get(), options.declared_rate), (3, NonZeroU32::new(30)));
        assert!(options.never_wait);
        assert_eq!(options.deadline, proto::PublishOptions::default().deadline);
    }
}
