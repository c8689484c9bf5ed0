"""Correlators, structure functions and coarse-grained moments."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import sifield
from sifield import analysis

from .harness import Row, best_time

PAIRS = [(1, 1), (1, 2), (2, 1), (2, 2), (0.5, 0.5), (1, 3)]
ORDERS = [1, 2, 3, 4, 5, 6]
#: Forty distinct lags from 1 to 1024.
LAGS = np.unique(np.geomspace(1, 1024, 47).round().astype(int))

CURVES = {
    "Two-point correlators": partial(analysis.two_point, orders=PAIRS, lags=LAGS),
    "Structure functions": partial(analysis.structure_functions, orders=ORDERS, lags=LAGS),
    "Coarse-grained moments": partial(analysis.coarse_moments, orders=ORDERS, scales=LAGS),
}


def rows(quick: bool) -> Iterator[Row]:
    size = 2**15 if quick else 2**22
    long = sifield.multiscaling(tau2=0.2).simulate(nt=10 * size, rng=1).values
    series = long[:size]
    repeats = 1 if quick else 9

    def timed(work: Callable[[], object]) -> float:
        work()  # Compile.
        return best_time(work, repeats)

    seconds = {name: timed(partial(f, series, workers=2)) for name, f in CURVES.items()}
    yield _against_dot(series, seconds["Two-point correlators"])
    yield from _against_peer(series, seconds["Structure functions"], timed)
    for name, curves in CURVES.items():
        one = timed(partial(curves, series, workers=1))
        yield Row(f"{name}, two threads", seconds[name], "one thread", one, at_least=1.7)
    for name, curves in CURVES.items():
        ten = best_time(partial(curves, long, workers=2), min(repeats, 3))
        yield Row(f"{name}, ten times the size", ten, "a tenth of it", seconds[name], at_most=12)

    tracemalloc.start()
    for curves in CURVES.values():
        curves(long, workers=2)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield Row("Memory of those curves, beside the data", peak, "limit", 64, at_most=1, unit="MB")


def _against_dot(series: np.ndarray, seconds: float) -> Row:
    powers = {order: series**order for pair in PAIRS for order in pair}

    def loop() -> object:
        return [[np.dot(powers[a][:-lag], powers[b][lag:]) for lag in LAGS] for a, b in PAIRS]

    return Row(
        f"Two-point correlators, {len(LAGS)} lags × {len(PAIRS)} pairs, {series.size:,} points",
        seconds,
        "loop of np.dot",
        best_time(loop),
        at_least=10,
        note="its powers are made beforehand and not timed, and it has as many threads as BLAS "
        "is given; ours also makes the powers, checks the data and gives errors",
    )


def _against_peer(
    series: np.ndarray, structure_seconds: float, timed: Callable[[Callable[[], object]], float]
) -> Iterator[Row]:
    try:
        import scaleinvariance
    except ImportError:
        return
    yield Row(
        f"Structure functions, {len(LAGS)} lags × orders 1–6",
        structure_seconds,
        "scaleinvariance.structure_function",
        best_time(lambda: scaleinvariance.structure_function(series, ORDERS, lags=LAGS), 1),
        at_least=40,
        note="it gives absolute moments in float32 without errors; "
        "ours gives signed ones and errors too",
    )
    yield Row(
        "Coarse-grained moments and μ(1…6)",
        timed(lambda: analysis.mu(series, ORDERS, fit_range=(4, 1024), workers=2)),
        "scaleinvariance.K_empirical",
        best_time(lambda: scaleinvariance.K_empirical(series, ORDERS, max_sep=1024), 1),
        at_least=40,
        note="it fits structure functions at 34 lags up to 1024, in float32, without errors; ours "
        "takes sliding windows at about 50 scales, with a correction and intervals",
    )
