"""Timing, and the row that each benchmark reports."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """Our time for some work, against another time.

    `at_most` bounds ours over the other; `at_least` bounds the other over ours. `note` names
    what differs in the work of the two sides.
    """

    work: str
    seconds: float
    against: str
    other_seconds: float
    at_most: float | None = None
    at_least: float | None = None
    note: str = ""
    unit: str = "s"

    @property
    def ratio(self) -> float:
        ratio = self.seconds / self.other_seconds
        return ratio if self.at_least is None else 1 / ratio

    @property
    def met(self) -> bool:
        if self.at_least is not None:
            return self.ratio >= self.at_least
        return self.at_most is None or self.ratio <= self.at_most


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of `repeats` runs, in seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)
