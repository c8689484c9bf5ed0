"""Timing, and the row that each benchmark reports."""

import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numba
import numpy as np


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


def in_turns(*works: Callable[[], object], repeats: int = 7) -> list[float]:
    """The median seconds of each work, after one run to warm up.

    They take turns, so that a machine whose speed drifts treats all alike.
    """
    rounds = [[best_time(work, 1) for work in works] for _ in range(repeats + 1)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def two_threads(name: str, work: Callable[..., object], repeats: int) -> Row:
    """`work(workers=2)` against one worker. A bare loop shows what the machine allows then."""
    with ThreadPoolExecutor(2) as pool:
        alone, shared = (partial(_bare_loop, each) for each in (map, pool.map))
        works = partial(work, workers=1), partial(work, workers=2), alone, shared
        one, two, bare_one, bare_two = in_turns(*works, repeats=repeats)
    against = f"one thread (bare loop: {bare_one / bare_two:.2f})"
    return Row(f"{name}, two threads", two, against, one, at_least=1.7)


@numba.njit(nogil=True, fastmath=True)
def _arithmetic(values: np.ndarray) -> float:
    total = 0.0
    for shift in range(20_000):
        for i in range(values.size):
            total += (values[i] + shift) ** 4
    return total


def _bare_loop(each: Callable[..., Any]) -> object:
    return list(each(_arithmetic, np.ones((16, 1024))))


def ten_times(small: Callable[[], object], large: Callable[[], object]) -> tuple[float, float]:
    """The seconds of each. The small work is timed ten runs at a go, so that both last alike."""
    ten, one = in_turns(lambda: [small() is None for _ in range(10)], large, repeats=3)
    return ten / 10, one
