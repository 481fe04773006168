"""Unpaced load: how much gets through, and at what cost."""

import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from .cluster import Cluster
from .lab import Traffic
from .messages import random_line
from .point import Point
from .process import RunError, written_bytes

# A publisher reads one file over and over. The file is far larger than anything that a node
# compresses as one piece, and the repeats outlast any run.
FILE_BYTES = 16 << 20
FILE_REPEATS = 10_000
TCP_PORT = 5001


@dataclass(frozen=True)
class Flood:
    """What happened during the measurement."""

    seconds: float
    # For each subscriber.
    payload_bytes: list[float]
    tcp_bytes: int
    traffic: Traffic
    # Over the whole run.
    missed: int


def flood(
    cluster: Cluster,
    point: Point,
    publishers: Sequence[int],
    subscribers: Sequence[int],
    tcp_receiver: subprocess.Popen[bytes] | None = None,
) -> Flood:
    readers = cluster.subscribe(subscribers, subprocess.DEVNULL)
    file = cluster.folder / "lines"
    file.write_bytes(b"".join(random_line(point.size) for _ in range(FILE_BYTES // point.size + 1)))
    for host in publishers:
        source = cluster.children.start("cat", *[file] * FILE_REPEATS, stdout=subprocess.PIPE)
        assert source.stdout
        cluster.publish(host, source.stdout)
    cluster.children.wait_until(
        "messages flow", lambda: any(written_bytes(reader) > point.size for reader in readers)
    )
    time.sleep(point.warm_up)

    def sample() -> tuple[float, list[int], int, Traffic]:
        cluster.children.check()
        printed = [written_bytes(reader) for reader in readers]
        tcp = written_bytes(tcp_receiver) if tcp_receiver else 0
        return time.monotonic(), printed, tcp, cluster.lab.traffic()

    start, printed_before, tcp_before, traffic_before = sample()
    time.sleep(point.seconds)
    end, printed, tcp, traffic = sample()
    payload_part = point.size / (point.size + 1)
    payload = [(b - a) * payload_part for a, b in zip(printed_before, printed, strict=True)]
    if max(payload) < point.size:
        raise RunError("no message arrived during the measurement")
    traffic = traffic.since(traffic_before)
    return Flood(end - start, payload, tcp - tcp_before, traffic, cluster.missed(subscribers))


def start_cubic_flow(cluster: Cluster, sender: int, receiver: int) -> subprocess.Popen[bytes]:
    """Starts an endless TCP transfer, and returns the process that receives it."""
    lab, address = cluster.lab, cluster.lab.address(receiver)
    lab.run("exec", sender, "ip", "route", "add", address, "dev", "eth0", "congctl", "cubic")
    socat = ["socat", "-u", "-b", "65536"]
    sink = cluster.children.start(*lab.on(receiver), *socat, f"TCP4-LISTEN:{TCP_PORT}", "STDOUT")
    target = f"TCP4:{address}:{TCP_PORT},retry=100,interval=0.1"
    cluster.children.start(*lab.on(sender), *socat, "OPEN:/dev/zero", target)
    return sink
