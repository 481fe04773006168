"""A node on AF_XDP on each host of a lab, with its defaults and a key."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .lab import Lab
from .process import Children, Stream, Word, output

STREAM = "bench"
# Time for the news of a subscription to cross the cluster.
SETTLE_SECONDS = 1


class Cluster:
    def __init__(self, lab: Lab, binary: Path, folder: Path, children: Children) -> None:
        self.lab = lab
        self.folder = folder
        self.children = children
        self._binary = binary

    def start_nodes(self) -> None:
        key = self.folder / "key"
        key.touch(mode=0o600)
        key.write_text(output(self._binary, "keygen"))
        flags: list[Word] = ["--iface", "eth0", "--io", "xdp", "--key-file", key]
        flags += ["--join", self.lab.address(1)]
        for host in self.lab.hosts:
            self.children.start(*self.lab.on(host), *self._command(host, "node", *flags))
            self.children.wait_until(f"host {host}'s node starts", self._socket(host).exists)
        self.children.wait_until(
            "every node has a peer", lambda: all(self._status(h)["peers"] for h in self.lab.hosts)
        )

    def subscribe(self, hosts: Sequence[int], stdout: Stream) -> list[subprocess.Popen[bytes]]:
        started = [
            self.children.start(*self._command(host, "sub", STREAM), stdout=stdout)
            for host in hosts
        ]
        self.children.wait_until(
            "every node has its subscriber",
            lambda: all(self._status(host)["clients"]["subscribers"] for host in hosts),
        )
        time.sleep(SETTLE_SECONDS)
        return started

    def publish(self, host: int, stdin: Stream) -> subprocess.Popen[bytes]:
        return self.children.start(*self._command(host, "pub", STREAM), stdin=stdin)

    def missed(self, hosts: Sequence[int]) -> int:
        """The messages that these hosts' subscribers were told they missed."""
        return sum(stream["missed"] for host in hosts for stream in self._status(host)["streams"])

    def _status(self, host: int) -> Any:
        return json.loads(output(*self._command(host, "status", "--json")))

    def _command(self, host: int, *words: Word) -> list[Word]:
        return [self._binary, *words, "--socket", self._socket(host)]

    def _socket(self, host: int) -> Path:
        return self.folder / f"{host}.sock"


@contextmanager
def cluster_in(lab: Lab, binary: Path) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory(prefix="gravicast-links-") as folder, Children() as children:
        cluster = Cluster(lab, binary, Path(folder), children)
        cluster.start_nodes()
        yield cluster
        children.check()
