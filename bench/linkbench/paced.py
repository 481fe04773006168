"""Paced load: when each message arrives."""

import os
import select
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass

from .cluster import Cluster
from .messages import number_of, numbered_line
from .process import RunError

# A run ends this long after its last message was due, which is past a stream's default deadline.
CUT_OFF_SECONDS = 6

# What one read of a subscriber's output gave, and when.
Chunk = tuple[float, bytes]


@dataclass(frozen=True)
class Arrivals:
    """Times are seconds from when the first message was due."""

    # For each subscriber, the time at which each message arrived, by the message's number.
    times: list[dict[int, float]]
    cut_off: float


def publish_paced(
    cluster: Cluster, readers: Sequence[subprocess.Popen[bytes]], size: int, due: Sequence[float]
) -> Arrivals:
    """Gives `pub` on host 1 a message at each due time, lets it exit, and watches the readers."""
    lines = [numbered_line(number, size) for number in range(len(due))]
    feed = cluster.publish(1, subprocess.PIPE).stdin
    assert feed
    os.set_blocking(feed.fileno(), False)
    chunks: dict[int, list[Chunk]] = {r.stdout.fileno(): [] for r in readers if r.stdout}
    awaited_bytes = dict.fromkeys(chunks, len(lines) * (size + 1))
    backlog, released = bytearray(), 0
    start, cut_off = time.monotonic(), due[-1] + CUT_OFF_SECONDS

    while awaited_bytes and (now := time.monotonic() - start) < cut_off:
        while released < len(lines) and due[released] <= now:
            backlog += lines[released]
            released += 1
        if released == len(lines) and not backlog:
            feed.close()
        wake = due[released] if released < len(lines) else cut_off
        readable, writable, _ = select.select(awaited_bytes, [feed] * bool(backlog), [], wake - now)
        if writable:
            del backlog[: os.write(feed.fileno(), backlog)]
        for pipe in readable:
            data = os.read(pipe, 1 << 16)
            chunks[pipe].append((time.monotonic() - start, data))
            awaited_bytes[pipe] -= len(data)
            if not data or awaited_bytes[pipe] <= 0:
                del awaited_bytes[pipe]
    return Arrivals([_times(printed, lines) for printed in chunks.values()], cut_off)


def _times(chunks: list[Chunk], lines: list[bytes]) -> dict[int, float]:
    times: dict[int, float] = {}
    rest, last = b"", -1
    for when, data in chunks:
        *whole, rest = (rest + data).split(b"\n")
        for line in whole:
            number = number_of(line)
            if not last < number < len(lines) or lines[number][:-1] != line:
                raise RunError(f"message {number} was altered, repeated or out of order")
            times[number], last = when, number
    return times
