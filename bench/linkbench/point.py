"""The settings of one run. Each field is also a flag."""

from dataclasses import dataclass, field
from typing import Any


def _setting(default: float, meaning: str, least: float = 0) -> Any:
    return field(default=default, metadata={"meaning": meaning, "least": least})


@dataclass(frozen=True)
class Point:
    hosts: int = _setting(1, "subscribers, or publishers in fan-in", least=1)
    link: float = _setting(0, "a link's speed in Mbit/s, or 0 for no limit")
    queue: float = _setting(20, "a limited link's queue, in ms")
    delay: float = _setting(0, "delay each way, in ms")
    jitter: float = _setting(0, "the most that is added to the delay, in ms")
    loss: float = _setting(0, "random loss each way, in percent")
    size: int = _setting(64, "bytes in a message", least=8)
    rate: int = _setting(2000, "messages a second, in the paced cases", least=1)
    messages: int = _setting(3000, "messages in the burst of hub", least=1)
    warm_up: float = _setting(2, "seconds of load before the measurement")
    seconds: float = _setting(5, "seconds of measurement", least=0.1)
