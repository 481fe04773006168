"""A `scripts/lab` network with a point's links."""

from __future__ import annotations

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .point import Point
from .process import Word, output

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "lab"


@dataclass(frozen=True)
class Traffic:
    """What the hosts have sent, with Ethernet headers, and what full queues have dropped."""

    sent_bytes: dict[int, int]
    sent_packets: int
    overflowed_packets: int

    def since(self, earlier: Traffic) -> Traffic:
        return Traffic(
            {host: sent - earlier.sent_bytes[host] for host, sent in self.sent_bytes.items()},
            self.sent_packets - earlier.sent_packets,
            self.overflowed_packets - earlier.overflowed_packets,
        )


class Lab:
    def __init__(self, hosts: int) -> None:
        self._script: list[Word] = [SCRIPT, "--name", f"links{os.getpid()}"]
        self.hosts = range(1, hosts + 1)

    def run(self, *words: Word) -> str:
        return output(*self._script, *words)

    def on(self, host: int | str) -> list[Word]:
        """The words that go before a command to run it on a host, or on `sw`."""
        return [*self._script, "exec", host]

    def address(self, host: int) -> str:
        return self.run("addr", host).strip()

    def traffic(self) -> Traffic:
        ports = [[int(word) for word in line.split()] for line in self.run("counters").splitlines()]
        queues = json.loads(self.run("exec", "sw", "tc", "-json", "-statistics", "qdisc", "show"))
        return Traffic(
            sent_bytes={port[0]: port[2] for port in ports},
            sent_packets=sum(port[1] for port in ports),
            overflowed_packets=sum(queue["drops"] for queue in queues),
        )

    def take_down(self) -> None:
        # In a session of its own, so that a second Ctrl-C cannot leave half a lab.
        subprocess.run([*map(str, self._script), "down"], check=False, start_new_session=True)


@contextmanager
def lab_for(point: Point, hosts: int, only_limit: int | None = None) -> Iterator[Lab]:
    """The point's speed applies to every link, or to the link of the host `only_limit`."""
    lab = Lab(hosts)
    try:
        lab.run("up", hosts, "--static-neighbours", "--loss", f"{point.loss:g}")
        if point.link:
            limited = [] if only_limit is None else [only_limit]
            speed = f"{round(point.link * 1000)}kbit"
            lab.run("shape", speed, "--queue", _time(point.queue), *limited)
        if point.delay or point.jitter:
            lab.run("delay", _time(point.delay), "--jitter", _time(point.jitter))
        yield lab
    finally:
        lab.take_down()


def _time(milliseconds: float) -> str:
    return f"{round(milliseconds * 1000)}us"
