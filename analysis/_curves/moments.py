"""The measures behind coarse-grained moments and structure functions."""

from typing import Any

import numpy as np

from . import moment_kernels as kernels
from .arguments import lag_list, order_list
from .product_kernels import add_totals
from .products import count_terms
from .record import Dim, Record
from .summing import Part, Summing, require_length
from .tiles import Tile


def _is_quick(orders: np.ndarray) -> np.ndarray:
    return np.isin(orders, np.arange(1, kernels.WHOLE_ORDERS + 1))


def _powers(sizes: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """sizes ** orders as (order, sample), with zero for NaN."""
    logs = np.log(sizes)
    powers = np.exp(np.outer(orders, logs))
    powers[orders == 0] = 1
    powers[:, np.isnan(sizes)] = 0
    return powers


class Coarse(Summing):
    """Moments of the mean over every window of each of `scales` samples, over ⟨ε⟩ⁿ."""

    def __init__(self, orders: Any, scales: Any, dim: Dim = None) -> None:
        self.orders, self.scales, self.dim = order_list(orders), lag_list("scales", scales, 1), dim
        self.columns = len(self.scales)
        self.powers, self.exponents, self.degrees = np.ones(1), self.orders[:, None], self.orders

    def halo(self, record: Record) -> dict[str, tuple[int, int]]:
        dim, longest = record.along(self.dim), int(self.scales.max())
        require_length(record, dim, longest, f"a scale of {longest} samples")
        return {dim: (0, longest - 1)}

    def add(self, tile: Tile, runs: np.ndarray, complete: bool, part: Part) -> None:
        values = tile.values.ravel()
        sums, clear = kernels.running_sums(values), kernels.clear_ahead(values)
        missing = None if complete else np.isnan(values)
        count_terms(missing, runs, np.zeros((self.columns, 1), np.int64), part)
        add_totals(np.nan_to_num(values)[None], runs, part.norms)
        part.counts[:] = 0
        quick = _is_quick(self.orders)
        out = np.zeros((len(part.blocks), kernels.WHOLE_ORDERS, self.columns))
        kernels.add_window_powers(sums, clear, runs, self.scales, part.counts, out)
        part.terms[:, quick] = out[:, self.orders[quick].astype(int) - 1]
        if quick.all():
            return
        means = np.empty(runs[-1, 1])
        for column, scale in enumerate(self.scales):
            kernels.window_means(sums, clear, 0, scale, np.nan, means)
            out = np.zeros((len(part.blocks), (~quick).sum()))
            add_totals(_powers(means, self.orders[~quick]), runs, out)
            part.terms[:, ~quick, column] = out


class Increments(Summing):
    """Structure functions: the absolute ones for each of `orders`, and then the signed ones."""

    signed = True

    def __init__(self, orders: Any, lags: Any, dim: Dim = None) -> None:
        self.orders, self.lags, self.dim = order_list(orders), lag_list("lags", lags, 1), dim
        self.columns = len(self.lags)
        self.degrees = np.tile(self.orders, 2)
        self.powers, self.exponents = np.empty(0), np.empty((len(self.degrees), 0))

    def halo(self, record: Record) -> dict[str, tuple[int, int]]:
        dim, longest = record.along(self.dim), int(self.lags.max())
        require_length(record, dim, longest + 1, f"a lag of {longest} samples")
        return {dim: (0, longest)}

    def add(self, tile: Tile, runs: np.ndarray, complete: bool, part: Part) -> None:
        values = tile.values.ravel()
        count_terms(None if complete else np.isnan(values), runs, np.outer(self.lags, [0, 1]), part)
        terms = part.terms.reshape(len(part.blocks), 2, len(self.orders), self.columns)
        quick = _is_quick(self.orders)
        out = np.zeros((len(part.blocks), 2, kernels.WHOLE_ORDERS, self.columns))
        kernels.add_increment_powers(values, runs, self.lags, out)
        terms[:, :, quick] = out[:, :, self.orders[quick].astype(int) - 1]
        if quick.all():
            return
        size, orders = runs[-1, 1], self.orders[~quick]
        for column, lag in enumerate(self.lags):
            steps = values[lag : lag + size] - values[:size]
            powers = _powers(np.abs(steps), orders)
            for kind in range(2):
                out = np.zeros((len(part.blocks), len(orders)))
                add_totals(powers, runs, out)
                terms[:, kind, ~quick, column] = out
                powers[orders % 2 != 0] *= np.sign(np.nan_to_num(steps))
