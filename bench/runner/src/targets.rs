//! What Gravicast aims at, as ratios of medians, and whether a benchmark met them.
//!
//! A target is met only if every run of ours behind it was clean. A peer's figure counts whatever
//! it dropped, and an overloaded peer's latency counts at its lower bound: both favour the peer.

use clap::ValueEnum;
use serde::Serialize;

use crate::matrix::System;
use crate::results::rounded;
use crate::results::{Metric, P99, PARTIAL_P99, RATE, RECEIVED, Results, SENT, SUBSCRIBER_CPU};

use Against::{BestPeer, Nothing, Ours};
use Limit::{AtLeast, AtMost};

#[derive(Clone, Copy)]
enum Limit {
    AtLeast(f64),
    AtMost(f64),
}

/// What the figure on AF_XDP is divided by.
enum Against {
    Nothing,
    BestPeer,
    Ours(&'static Metric, &'static str, System),
}

/// A title, then a figure and its case.
struct Target(&'static str, &'static Metric, &'static str, Against, Limit);

#[rustfmt::skip]
const TARGETS: [Target; 16] = [
    Target("Deliveries, 1 to 8", &RATE, "1to8", BestPeer, AtLeast(3.0)),
    Target("Deliveries, 1 to 8, 10% loss", &RATE, "1to8-loss", BestPeer, AtLeast(3.0)),
    Target("Deliveries, 1 to 32", &RATE, "1to32", BestPeer, AtLeast(3.0)),
    Target("Deliveries, 1 to 1", &RATE, "1to1", BestPeer, AtLeast(2.0)),
    Target("p99 at 100,000/s", &P99, "100k", BestPeer, AtMost(1.5)),
    Target("p99 at 100,000/s, 10% loss", &P99, "100k-loss", BestPeer, AtMost(0.1)),
    Target("p99 at 5,000/s, 10% loss", &P99, "5k-loss", BestPeer, AtMost(0.5)),
    Target("p99 at 25% to that at 100%", &PARTIAL_P99, "100k-mixed", Ours(&P99, "100k-mixed", System::Xdp), AtMost(2.0)),
    Target("Bytes sent per byte published, 1 to 32", &SENT, "1to32", Nothing, AtMost(3.0)),
    Target("Bytes received per byte delivered, 1 to 32", &RECEIVED, "1to32", Nothing, AtMost(1.3)),
    Target("Subscribers' CPU at 25% to that at 100%", &SUBSCRIBER_CPU, "100k-quarter", Ours(&SUBSCRIBER_CPU, "100k", System::Xdp), AtMost(0.4)),
    over_udp("AF_XDP to UDP, 1 to 1", "1to1"),
    over_udp("AF_XDP to UDP, 1 to 8", "1to8"),
    over_udp("AF_XDP to UDP, 1 to 8, 10% loss", "1to8-loss"),
    over_udp("AF_XDP to UDP, 1 to 32", "1to32"),
    over_udp("AF_XDP to UDP, pub and sub with files", "files"),
];

const fn over_udp(title: &'static str, case: &'static str) -> Target {
    Target(title, &RATE, case, Ours(&RATE, case, System::Udp), AtLeast(1.0))
}

#[derive(Debug, Serialize)]
pub(crate) struct Verdict {
    pub(crate) target: &'static str,
    pub(crate) figure: f64,
    /// The divisor, and whose it is.
    pub(crate) against: String,
    pub(crate) ratio: f64,
    pub(crate) limit: String,
    /// Whether our runs delivered exactly what was due.
    pub(crate) clean: bool,
    pub(crate) met: bool,
}

/// A verdict for each target whose cases were run.
pub(crate) fn judge(results: &Results) -> Vec<Verdict> {
    TARGETS.iter().filter_map(|target| verdict(results, target)).collect()
}

fn verdict(results: &Results, target: &Target) -> Option<Verdict> {
    let &Target(title, metric, case, ref against, limit) = target;
    let figure = results.spread(metric, case, System::Xdp)?.median;
    let mut clean = results.is_clean(case, System::Xdp);
    let other = match *against {
        Nothing => None,
        Ours(metric, case, system) => {
            clean &= results.is_clean(case, system);
            Some((system, results.spread(metric, case, system)?))
        }
        BestPeer => {
            let peers = System::value_variants().iter().filter(|system| system.is_peer());
            let figures =
                peers.filter_map(|&peer| Some((peer, results.spread(metric, case, peer)?)));
            let sign = if matches!(limit, AtLeast(_)) { 1.0 } else { -1.0 };
            Some(figures.max_by(|a, b| (sign * a.1.median).total_cmp(&(sign * b.1.median)))?)
        }
    };
    let ratio = figure / other.map_or(1.0, |(_, spread)| spread.median);
    let (within, limit) = match limit {
        AtLeast(least) => (ratio >= least, format!("at least {}", rounded(least))),
        AtMost(most) => (ratio <= most, format!("at most {}", rounded(most))),
    };
    let against = other.map(|(system, spread)| format!("{} ({})", spread.label(), system.title()));
    let against = against.unwrap_or_default();
    Some(Verdict { target: title, figure, against, ratio, limit, clean, met: within && clean })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::matrix::CASES;
    use crate::run::Run;

    #[test]
    fn we_are_held_to_the_best_peer_and_to_missing_nothing() {
        let rates =
            [(System::Xdp, 6e6), (System::Zenoh, 1e6), (System::Aeron, 2e6), (System::Tcp, 9e6)];
        let runs = rates.map(|(system, rate)| Run {
            deliveries_per_second: Some(rate),
            ..Run::new(&CASES[1], system)
        });
        let mut results = Results { runs: runs.into(), ..Results::default() };
        assert!(matches!(judge(&results)[..], [Verdict { ratio: 3.0, met: true, .. }]));
        results.runs[0].missed = 1;
        assert!(matches!(judge(&results)[..], [Verdict { ratio: 3.0, met: false, .. }]));
    }

    #[test]
    fn every_target_names_a_case() {
        for Target(title, _, name, ..) in TARGETS {
            assert!(CASES.iter().any(|case| case.name == name), "{title}");
        }
    }
}
