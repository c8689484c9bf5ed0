"""Correlators, structure functions and coarse-grained moments."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import sifield
from sifield import analysis

from .harness import Row, best_time, in_turns, ten_times, two_threads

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
    yield from (_against_dot(series, threads) for threads in (1, 2))
    yield from _against_peer(series)
    for name, curves in CURVES.items():
        yield two_threads(name, partial(curves, series), 1 if quick else 21)
    for name, curves in CURVES.items():
        tenth, whole = ten_times(*(partial(curves, data, workers=2) for data in (series, long)))
        yield Row(f"{name}, ten times the size", whole, "a tenth", tenth, at_most=12)

    tracemalloc.start()
    for curves in CURVES.values():
        curves(long, workers=2)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield Row("Memory of those curves, beside the data", peak, "limit", 64, at_most=1, unit="MB")


def _against_dot(series: np.ndarray, threads: int) -> Row:
    powers = {order: series**order for pair in PAIRS for order in pair}

    def loop() -> object:
        return [[np.dot(powers[a][:-lag], powers[b][lag:]) for lag in LAGS] for a, b in PAIRS]

    with threadpool_limits(threads, "blas"):
        ours = partial(CURVES["Two-point correlators"], series, workers=2)
        seconds, theirs = in_turns(ours, loop)
    return Row(
        f"Two-point correlators, {len(LAGS)} lags × {len(PAIRS)} pairs, {series.size:,} points",
        seconds,
        f"loop of np.dot, BLAS threads: {threads}",
        theirs,
        at_least=10,
        note="its powers are made beforehand and not timed; ours also makes the powers, checks "
        "the data and gives errors",
    )


def _against_peer(series: np.ndarray) -> Iterator[Row]:
    try:
        import scaleinvariance
    except ImportError:
        return
    structure_seconds, mu_seconds = in_turns(
        partial(CURVES["Structure functions"], series, workers=2),
        partial(analysis.mu, series, ORDERS, fit_range=(4, 1024), workers=2),
    )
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
        mu_seconds,
        "scaleinvariance.K_empirical",
        best_time(lambda: scaleinvariance.K_empirical(series, ORDERS, max_sep=1024), 1),
        at_least=40,
        note="it fits structure functions at 34 lags up to 1024, in float32, without errors; ours "
        "takes sliding windows at about 50 scales, with a correction and intervals",
    )
