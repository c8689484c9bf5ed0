"""Each estimate with its interval and its range found, against a limit of 2 s on 10⁶ points."""

from collections.abc import Callable, Iterator

import sifield
from sifield import analysis

from .harness import Row, best_time


def rows(quick: bool) -> Iterator[Row]:
    size = 20_000 if quick else 10**6
    series = sifield.multiscaling(tau2=0.2, scale_ratio=256).simulate(nt=size, rng=1)
    estimates: dict[str, Callable[[], object]] = {
        "τ(1,1)": lambda: analysis.tau(series, 1, 1),
        "ξ(1,1,1)": lambda: analysis.xi(series, 1, 1, 1),
        "ξ(½,½,½,½,½)": lambda: analysis.xi(series, *[0.5] * 5),
        "μ(3)": lambda: analysis.mu(series, 3),
        "μ(2.5)": lambda: analysis.mu(series, 2.5),
    }
    for name, work in estimates.items():
        seconds = best_time(work, repeats=1 if quick else 3)
        yield Row(f"{name} with its interval, {size:,} points", seconds, "limit", 2.0, at_most=1)
