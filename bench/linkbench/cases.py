"""The cases: each one's network, its load, and the figures that it gives."""

import subprocess
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import mean

from .cluster import cluster_in
from .flood import Flood, flood, start_cubic_flow
from .lab import lab_for
from .paced import Arrivals, publish_paced
from .point import Point
from .process import RunError

Figures = dict[str, float]


@dataclass(frozen=True)
class Case:
    about: str
    run: Callable[[Point, Path], Figures]
    # Where the case differs from `Point`'s defaults. The case runs at every combination.
    settings: dict[str, Sequence[float]]


def fan_out(point: Point, binary: Path) -> Figures:
    with lab_for(point, 1 + point.hosts) as lab, cluster_in(lab, binary) as cluster:
        result = flood(cluster, point, [1], lab.hosts[1:])
    return _flood_figures(point, result, [1])


def fan_in(point: Point, binary: Path) -> Figures:
    with lab_for(point, 1 + point.hosts, only_limit=1) as lab, cluster_in(lab, binary) as cluster:
        result = flood(cluster, point, lab.hosts[1:], [1])
    return _flood_figures(point, result, lab.hosts[1:])


def beside_tcp(point: Point, binary: Path) -> Figures:
    with lab_for(point, 2 + point.hosts, only_limit=2) as lab, cluster_in(lab, binary) as cluster:
        receiver = start_cubic_flow(cluster, sender=lab.hosts[-1], receiver=2)
        result = flood(cluster, point, [1], lab.hosts[1:-1], receiver)
    return {
        "Gravicast Mbit/s": _megabits(result.payload_bytes[0], result),
        "TCP Mbit/s": _megabits(result.tcp_bytes, result),
        "publisher's bytes per byte": result.traffic.sent_bytes[1] / max(result.payload_bytes),
        "overflow %": _overflow_percent(result),
        "missed": result.missed,
    }


def latency(point: Point, binary: Path) -> Figures:
    due = _steady(point)
    with lab_for(point, 1 + point.hosts) as lab, cluster_in(lab, binary) as cluster:
        readers = cluster.subscribe(lab.hosts[1:], subprocess.PIPE)
        before = lab.traffic()
        arrivals = publish_paced(cluster, readers, point.size, due)
        sent_bytes = sum(lab.traffic().since(before).sent_bytes.values())
    late_ms = sorted(
        1000 * (times.get(number, arrivals.cut_off) - when)
        for times in arrivals.times
        for number, when in enumerate(due)
        if when >= point.warm_up
    )
    return {
        "p50 ms": late_ms[len(late_ms) // 2],
        "p99 ms": late_ms[len(late_ms) * 99 // 100],
        "all hosts' bytes per byte": sent_bytes / (len(due) * point.size * point.hosts),
        **_arrival_figures(arrivals, len(due)),
    }


def hub(point: Point, binary: Path) -> Figures:
    with lab_for(point, 1 + point.hosts) as lab:
        spokes = lab.hosts[1:]
        if len(spokes) > 1:
            lab.run("block", *spokes)
        with cluster_in(lab, binary) as cluster:
            readers = cluster.subscribe(spokes, subprocess.PIPE)
            arrivals = publish_paced(cluster, readers, point.size, [0] * point.messages)
            missed = cluster.missed(spokes)
    return {**_arrival_figures(arrivals, point.messages), "told as missed": missed}


def vanish(point: Point, binary: Path) -> Figures:
    if point.hosts < 2:
        raise RunError("vanish needs at least two subscribers")
    due = _steady(point)
    with lab_for(point, 1 + point.hosts) as lab, cluster_in(lab, binary) as cluster:
        healthy = cluster.subscribe(lab.hosts[1:], subprocess.PIPE)[:-1]
        # The timer only starts the command, so that a failure of the command fails the run.
        pull_cable = [*lab.on("sw"), "ip", "link", "set", f"p{lab.hosts[-1]}", "down"]
        timer = threading.Timer(point.warm_up, cluster.children.start, pull_cable)
        timer.start()
        try:
            arrivals = publish_paced(cluster, healthy, point.size, due)
        finally:
            timer.cancel()
            timer.join()
    pauses = [
        later - earlier
        for times in arrivals.times
        for earlier, later in pairwise(
            [0, *times.values(), times.get(len(due) - 1, arrivals.cut_off)]
        )
        if later >= point.warm_up
    ]
    return {"longest pause ms": 1000 * max(pauses), **_arrival_figures(arrivals, len(due))}


def _steady(point: Point) -> list[float]:
    """The due times of a stream that lasts through the warm-up and the measurement."""
    count = round((point.warm_up + point.seconds) * point.rate) + 1
    return [number / point.rate for number in range(count)]


def _arrival_figures(arrivals: Arrivals, published: int) -> Figures:
    counts = [len(times) for times in arrivals.times]
    return {"arrived": sum(counts), "not arrived": published * len(counts) - sum(counts)}


def _flood_figures(point: Point, result: Flood, publishers: Sequence[int]) -> Figures:
    payload, sent = mean(result.payload_bytes), result.traffic.sent_bytes
    figures = {"Mbit/s": _megabits(payload, result)}
    if point.link:
        figures["fill %"] = 100 * figures["Mbit/s"] / point.link
        figures["overflow %"] = _overflow_percent(result)
    else:
        deliveries = sum(result.payload_bytes) / point.size
        figures["million deliveries/s"] = deliveries / result.seconds / 1e6
    figures["publishers' bytes per byte"] = sum(sent[host] for host in publishers) / payload
    figures["all hosts' bytes per byte"] = sum(sent.values()) / sum(result.payload_bytes)
    figures["missed"] = result.missed
    return figures


def _megabits(byte_count: float, result: Flood) -> float:
    return byte_count * 8e-6 / result.seconds


def _overflow_percent(result: Flood) -> float:
    return 100 * result.traffic.overflowed_packets / result.traffic.sent_packets


CASES = {
    "fan-out": Case("a flood, with every link limited", fan_out, {"hosts": [16], "link": [20]}),
    "tcp": Case(
        "a flood and a cubic TCP flow share a subscriber's link",
        beside_tcp,
        {"link": [50], "queue": [10, 100]},
    ),
    "fan-in": Case(
        "publishers flood one collector, whose link is limited",
        fan_in,
        {"hosts": [24], "link": [50], "queue": [10]},
    ),
    "long-path": Case(
        "a flood over a long and lossy path", fan_out, {"link": [100], "delay": [20], "loss": [1]}
    ),
    "far": Case(
        "a paced stream to distant subscribers", latency, {"hosts": [8], "delay": [20], "loss": [2]}
    ),
    "hub": Case("a burst to subscribers that cannot reach each other", hub, {"hosts": [6]}),
    "vanish": Case("a subscriber's host vanishes from a paced stream", vanish, {"hosts": [6]}),
    "clean": Case(
        "a flood with no limit", fan_out, {"hosts": [1, 8], "warm_up": [0.5], "seconds": [2]}
    ),
}
