"""Reads the flags, runs each case at each point with each binary, and prints the figures."""

import argparse
import os
import signal
import sys
from collections.abc import Callable, Sequence
from dataclasses import fields
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from .cases import CASES, Case, Figures
from .point import Point
from .process import RunError


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = _arguments()
    given = {f.name: values for f in fields(Point) if (values := getattr(arguments, f.name))}
    succeeded = True
    for name in arguments.cases or CASES:
        settings = CASES[name].settings | given
        for values in product(*settings.values()):
            chosen: dict[str, Any] = dict(zip(settings, values, strict=True))
            print(name, _as_flags({key: [value] for key, value in chosen.items()}), flush=True)
            succeeded &= _measure(CASES[name], Point(**chosen), arguments.binary, arguments.repeats)
    return 0 if succeeded else 1


def _measure(case: Case, point: Point, binaries: list[Path], repeats: int) -> bool:
    """The binaries take turns, so that a change in the machine's speed falls on all alike."""
    results: list[list[Figures]] = [[] for _ in binaries]
    for _, (binary, runs) in product(range(repeats), zip(binaries, results, strict=True)):
        try:
            runs.append(case.run(point, binary))
            _print(str(binary), runs[-1])
        except (RunError, OSError) as error:
            print(f"  {binary}: FAILED: {error}", flush=True)
    if any(len(runs) < repeats for runs in results):
        return False
    medians = [{key: median(run[key] for run in runs) for key in runs[0]} for runs in results]
    if repeats > 1:
        for binary, figures in zip(binaries, medians, strict=True):
            _print(f"median of {binary}", figures)
    for binary, figures in zip(binaries[1:], medians[1:], strict=True):
        ratios = {key: figures[key] / first for key, first in medians[0].items() if first}
        _print(f"ratio of {binary} to the first", ratios)
    return True


def _print(label: str, figures: Figures) -> None:
    shown = (f"{key} {v:.0f}" if v >= 100 else f"{key} {v:.3g}" for key, v in figures.items())
    print(f"  {label}: {', '.join(shown)}", flush=True)


def _arguments() -> argparse.Namespace:
    cases = (f"  {n:<11}{c.about}\n{'':13}{_as_flags(c.settings)}" for n, c in CASES.items())
    parser = argparse.ArgumentParser(
        prog="bench/links",
        usage="%(prog)s [OPTION]... [CASE]...",
        description="Measures real nodes on links with a speed, a queue, a delay or a fault.\n"
        "A setting takes a list, like --queue 5,10,50, and every combination is run.",
        epilog="cases:\n" + "\n".join(cases),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help="the cases to run (all)")
    parser.add_argument(
        "--binary",
        action="append",
        required=True,
        type=lambda path: Path(path).absolute(),
        metavar="PATH",
        help="a gravicast to run (a fresh release build); repeat the flag to compare several",
    )
    parser.add_argument("--repeats", type=int, default=1, metavar="N", help="runs of each (1)")
    for setting in fields(Point):
        parser.add_argument(
            _flag(setting.name),
            type=_list_of(int if setting.type is int else float, setting.metadata["least"]),
            metavar="N",
            help=f"{setting.metadata['meaning']} ({setting.default})",
        )
    arguments = parser.parse_intermixed_args()
    if arguments.repeats < 1:
        parser.error("--repeats is at least 1")
    for name in arguments.cases:
        if name not in CASES:
            parser.error(f"there is no case {name}; the cases are {', '.join(CASES)}")
    for binary in arguments.binary:
        if not (binary.is_file() and os.access(binary, os.X_OK)):
            parser.error(f"{binary} is not a program")
    return arguments


def _list_of(kind: Callable[[str], float], least: float) -> Callable[[str], list[float]]:
    def numbers(text: str) -> list[float]:
        values = [kind(word) for word in text.split(",")]
        if not all(least <= value < float("inf") for value in values):
            raise argparse.ArgumentTypeError(f"takes numbers from {least} up")
        return values

    return numbers


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _as_flags(settings: dict[str, Sequence[float]]) -> str:
    lists = {name: ",".join(f"{value:g}" for value in values) for name, values in settings.items()}
    return " ".join(f"{_flag(name)} {values}" for name, values in lists.items())


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
