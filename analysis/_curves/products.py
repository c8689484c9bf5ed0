"""The measures behind the correlators: products of powers at two or more points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sifield._errors import InputError

from . import product_kernels as kernels
from .arguments import lag_list, order_table, whole_array
from .record import Dim, Record
from .summing import Part, Summing, require_length
from .tiles import Tile


class NPoint(Summing):
    """Correlators for each set of `orders` (order, point) at each pattern of points.

    `offsets` is an array (pattern, point) of positions in samples along `dim`, the first point
    included, or a mapping from dimensions to such arrays. A term belongs to the block that
    holds the lowest corner of the box around its points.
    """

    def __init__(self, orders: Any, offsets: Any, dim: Dim = None) -> None:
        self.orders = order_table(orders)
        by_dim = offsets if isinstance(offsets, Mapping) else {dim: offsets}
        arrays = [np.atleast_2d(whole_array("offsets", value)) for value in by_dim.values()]
        points = self.orders.shape[1]
        if not arrays or any(a.shape != (len(arrays[0]), points) for a in arrays):
            raise InputError(f"each pattern needs a position for each of the {points} orders")
        self.offsets = {
            dim: array - array.min(axis=1, keepdims=True)
            for dim, array in zip(by_dim, arrays, strict=True)
        }
        self.columns = len(arrays[0])
        self.powers, factors = np.unique(self.orders, return_inverse=True)
        self.factors = factors.reshape(self.orders.shape)
        self.exponents = (self.orders[..., None] == self.powers).sum(axis=1).astype(np.float64)
        self.degrees = self.orders.sum(axis=1)

    def halo(self, record: Record) -> dict[str, tuple[int, int]]:
        halo = {}
        for dim, offsets in self.offsets.items():
            name, reach = record.along(dim), int(offsets.max())
            if name in halo:
                raise InputError(f"the offsets name the dimension {name!r} twice")
            require_length(record, name, reach + 1, f"points {reach} samples apart")
            halo[name] = (0, reach)
        return halo

    def add(self, tile: Tile, runs: np.ndarray, complete: bool, part: Part) -> None:
        values = tile.values.ravel()
        strides = np.array(tile.values.strides[1:]) // values.itemsize
        shifts = np.stack(list(self.offsets.values()), axis=-1) @ strides
        missing = None if complete else np.isnan(values)
        if missing is not None:
            values[missing] = 1  # Any number that is quick to raise to a power.
        powers = np.empty((len(self.powers), values.size))
        for row, power in zip(powers, self.powers, strict=True):
            _raise(values, power, row)
            if missing is not None:
                row[missing] = 0
        count_terms(missing, runs, shifts, part)
        kernels.add_totals(powers, runs, part.norms)
        self.add_products(powers, runs, shifts, part.terms)

    def add_products(
        self, powers: np.ndarray, runs: np.ndarray, shifts: np.ndarray, out: np.ndarray
    ) -> None:
        kernels.add_products(powers, runs, self.factors, shifts, out)


class TwoPoint(NPoint):
    """Correlators for each pair of `orders`, with the second point `lags` samples along `dim`."""

    def __init__(self, orders: Any, lags: Any, dim: Dim = None) -> None:
        self.lags = lag_list("lags", lags, least=0)
        super().__init__(order_table(orders, 2), np.outer(self.lags, [0, 1]), dim)


def count_terms(
    missing: np.ndarray | None, runs: np.ndarray, shifts: np.ndarray, part: Part
) -> None:
    """Count the samples, and the terms of each pattern of `shifts` that touch no gap."""
    if missing is None:
        np.add.at(part.samples, runs[:, 2], runs[:, 1] - runs[:, 0])
        part.counts[:] = part.samples[:, None]
    else:
        known = np.logical_not(missing).view(np.uint8)
        kernels.add_counts(known, runs, np.zeros((1, 1), np.int64), part.samples.reshape(-1, 1))
        kernels.add_counts(known, runs, shifts, part.counts)


def _raise(values: np.ndarray, power: float, out: np.ndarray) -> None:
    if power == 1:
        out[:] = values
    elif power == 0.5:
        np.sqrt(values, out=out)
    elif power in (2, 3, 4):
        np.square(values, out=out)
        if power > 2:
            out *= values if power == 3 else out
    else:
        np.power(values, power, out=out)
