"""Child processes that do not outlive their run."""

from __future__ import annotations

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO

Word = str | int | Path
Stream = int | IO[bytes]

PATIENCE_SECONDS = 30
# The caller's own settings must not reach the nodes.
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("GRAVICAST_")}


class RunError(Exception):
    """A run that gave no figures."""


def output(*words: Word) -> str:
    """What a command prints. The command must succeed."""
    command = [str(word) for word in words]
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT, check=False)
    if done.returncode:
        raise RunError(f"`{' '.join(command)}` failed: {done.stderr.strip()}")
    return done.stdout


class Children:
    """Starts processes, and kills them all at the end of a `with` block."""

    def __init__(self) -> None:
        self._started: list[tuple[subprocess.Popen[bytes], IO[bytes]]] = []

    def __enter__(self) -> Children:
        return self

    def __exit__(self, *_: object) -> None:
        for child, _errors in self._started:
            child.kill()
        for child, errors in self._started:
            child.wait()
            for file in filter(None, (child.stdin, child.stdout, errors)):
                file.close()

    def start(
        self, *words: Word, stdin: Stream = subprocess.DEVNULL, stdout: Stream = subprocess.DEVNULL
    ) -> subprocess.Popen[bytes]:
        errors = tempfile.TemporaryFile()
        child = subprocess.Popen(
            [str(word) for word in words],
            stdin=stdin,
            stdout=stdout,
            stderr=errors,
            env=ENVIRONMENT,
            bufsize=0,
            pipesize=1 << 20,
        )
        self._started.append((child, errors))
        return child

    def check(self) -> None:
        """Fails if any of the processes has failed."""
        for child, errors in self._started:
            if child.poll():
                errors.seek(0)
                said = errors.read()[-1000:].decode(errors="replace").strip()
                raise RunError(f"{child.args!r} ended with {child.returncode}: {said}")

    def wait_until(self, what: str, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"gave up waiting until {what}")
            time.sleep(0.02)


def written_bytes(child: subprocess.Popen[bytes]) -> int:
    """The kernel's count of what a process wrote. Unlike a pipe's reader, it takes no CPU."""
    lines = Path(f"/proc/{child.pid}/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)["wchar"])
