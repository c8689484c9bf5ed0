"""The weight h = 1_C·f·exp(−λ·age) that an OU∧ field gives the noise, and integrals of it.

The age of noise is −s of BNS, and its offset is ρ − σ; in two dimensions, the length of that.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._compute import kernel
from .._profile import gauss
from ._tables import Array, Kernel, Linear

EUCLIDEAN = "euclidean"
#: Noise older than this many times 1/λ is nothing to a set that widens like a power of age.
E_FOLDS = 40.0


def nodes(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss nodes and weights between successive edges, along the last axis."""
    places, weights = gauss(order)
    widths = np.diff(edges)[..., None]
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + widths * places).reshape(shape), (widths * weights).reshape(
        shape
    )


def graded(panels: int) -> Array:
    """Edges on [0, 1] that crowd towards 0."""
    return np.linspace(0, 1, panels + 1) ** 3


@dataclass(frozen=True)
class Shape:
    """A widening set with its kernel. It reaches `left` of the point and `right` of it.

    Each side is `Linear` or `Widening`, and the kernel is a `Kernel`, `EUCLIDEAN` or None.
    """

    left: Any
    right: Any
    kernel: Any
    dims: int
    e_folds: float = E_FOLDS

    @property
    def markov(self) -> bool:
        """Whether noise, once in the set, only decays."""
        return self.kernel is None or (isinstance(self.kernel, Kernel) and self.kernel.ageless)

    @property
    def symmetric(self) -> bool:
        even = not isinstance(self.kernel, Kernel) or self.kernel.symmetric
        return even and self.left == self.right

    @property
    def plain(self) -> bool:
        """Whether overlaps are those of intervals or discs of equal weight."""
        return self.kernel is None and self.symmetric

    @property
    def elementary(self) -> bool:
        """Whether it is the wedge on a line, whose covariance is an exponential."""
        return self.plain and self.dims == 1 and isinstance(self.right, Linear)

    def reach(self, age: float) -> float:
        return float(max(self.left(age), self.right(age)))

    def weight(self, rate: float, age: Array, offset: Array) -> Array:
        """h, for noise that is inside the set."""
        if self.kernel == EUCLIDEAN:
            return np.exp(-rate * np.hypot(age, offset))
        factor = self.kernel(age, offset) if callable(self.kernel) else np.ones(np.shape(offset))
        return np.exp(-rate * age) * factor

    def ages(
        self, rate: float, panels: int, start: float = 0.0, delays: ArrayLike = 0.0
    ) -> tuple[Array, Array]:
        """Nodes and weights for an integral over the ages past `start`."""
        edges = start + self.e_folds / rate * graded(panels)
        steps = np.subtract.outer(np.r_[self.left.breaks, self.right.breaks], delays).ravel()
        return nodes(np.union1d(edges, steps[(steps > start) & (steps < edges[-1])]), 4)

    def _across(self, rate: float, low: Array, high: Array, centres: Array) -> tuple[Array, Array]:
        """Nodes and weights from each `low` to its `high`, dense where a kernel is centred."""
        if self.kernel is None:
            return ((low + high) / 2)[..., None], (high - low)[..., None]
        width = self.kernel.width if isinstance(self.kernel, Kernel) else 1 / rate
        ladder = np.array([0.5, 1, 2, 3, 5, 9] if self.dims == 1 else [1, 3, 9])
        fixed = np.unique(np.add.outer(centres, width * np.r_[-ladder, 0, ladder]))
        low, high = low[..., None], high[..., None]
        even = low + (high - low) * np.linspace(0, 1, 4)
        return nodes(np.sort(np.concatenate([even, np.clip(fixed, low, high)], axis=-1)), 4)

    def slices(self, rate: float, ages: Array) -> tuple[Array, Array]:
        """h across the set at each age, and the length or area that each value stands for."""
        low = -self.left(ages) if self.dims == 1 else np.zeros_like(ages)
        offsets, sizes = self._across(rate, low, self.right(ages), np.zeros(1))
        if self.dims == 2:
            sizes = 2 * math.pi * offsets * sizes
        return self.weight(rate, ages[:, None], offsets), sizes

    def cells(self, rate: float, start: float = 0.0) -> tuple[Array, Array]:
        """Values of h past the age `start`, and the volume that each stands for."""
        ages, durations = self.ages(rate, 48, start)
        values, sizes = self.slices(rate, ages)
        return values.ravel(), (sizes * durations[:, None]).ravel()

    def integral(self, rate: float, power: float = 1.0, start: float = 0.0) -> float:
        """∫h^power, over the ages past `start`."""
        values, volumes = self.cells(rate, start)
        return float(values**power @ volumes)

    def depth(self, rate: float, power: float, share: float) -> float:
        """An age past which at most that share of ∫h^power is left."""
        ages, durations = self.ages(rate, 96)
        values, sizes = self.slices(rate, ages)
        tail = np.cumsum(((values**power * sizes).sum(axis=1) * durations)[::-1])[::-1]
        return float(ages[min(np.count_nonzero(tail > share * tail[0]), ages.size - 1)])

    def entries(self, rate: float, age: float) -> tuple[Array, Array, Array]:
        """Offsets, the age at which the set takes in each, and the size that each stands for.

        No panel straddles the edge that the set has at `age`.
        """
        found = []
        horizon = self.e_folds / rate
        for sign, side in [(1, self.right), (-1, self.left)][: 1 if self.symmetric else 2]:
            edges = side(np.r_[horizon * graded(32), min(age, horizon), side.breaks])
            edges = np.r_[
                edges, np.outer(side(np.r_[0, side.breaks * (1 + 1e-3)]), graded(6)).ravel()
            ]
            if isinstance(self.kernel, Kernel):
                edges = np.r_[edges, self.kernel.width * np.geomspace(0.25, 16, 13)]
            distances, sizes = nodes(np.unique(np.minimum(edges, side(horizon))), 5)
            sizes *= 2 * math.pi * distances if self.dims == 2 else 1 + self.symmetric
            found.append((sign * distances, side.entry(distances), sizes))
        offsets, entry, sizes = np.concatenate(found, axis=1)
        return offsets, entry, sizes

    def joint(self, points: Array, rates: Array) -> float:
        """∫Πhᵢ for points (x, y, t), each with its own rate."""
        x, y, t = points.T
        if self.dims == 2 and len(points) == 2:
            # Along y, the ends of the lens are ends of the integral.
            x, y = np.zeros(2), np.array([0.0, math.hypot(x[1] - x[0], y[1] - y[0])])
        delays, slowest = t - t.min(), float(rates.min())
        panels = (512 if self.kernel is None else 96) // self.dims**2
        ages, durations = self.ages(slowest, panels, delays=delays)
        ages = ages[:, None] + delays[:, None, None]
        left, right = self.left(ages), self.right(ages)
        x, y = x[:, None, None], y[:, None, None]
        sizes, aside = durations[:, None], np.zeros_like(y)
        if self.dims == 2:
            low, high = (y - right).max(axis=0)[:, 0], (y + right).min(axis=0)[:, 0]
            # The sine takes away the square roots at the ends of a disc.
            angles, arcs = nodes(np.linspace(-1, 1, 65 if self.kernel is None else 15), 4)
            half = np.maximum(high - low, 0)[:, None] / 2
            sizes = sizes * half * np.pi / 2 * np.cos(np.pi / 2 * angles) * arcs
            aside = low[:, None] + half * (1 + np.sin(np.pi / 2 * angles)) - y
            left = right = np.sqrt(np.maximum(right**2 - aside**2, 0))
        low = (x - left).max(axis=0)
        places, product = self._across(slowest, low, np.maximum((x + right).min(axis=0), low), x)
        for i, rate in enumerate(rates):
            offset = places - x[i, ..., None]
            if self.dims == 2:
                offset = np.hypot(offset, aside[i, ..., None])
            product = product * self.weight(rate, ages[i, ..., None], offset)
        return float((product.sum(axis=-1) * sizes).sum())

    def pairs(self, rate: float, dx: Array, dt: Array) -> Array:
        """∫h·h′ for points that lie `dx` (in two dimensions, a distance) and `dt` apart."""
        dx, dt = np.broadcast_arrays(dx, dt)
        if self.elementary:
            speed = float(self.right(1.0))
            return (
                speed / (2 * rate**2) * np.exp(-rate * np.maximum(np.abs(dt), np.abs(dx) / speed))
            )
        if self.markov and not dx.any():
            return self.integral(rate, 2) * np.exp(-rate * np.abs(dt))
        if not self.plain:
            origin, rates = np.zeros(3), np.full(2, rate)
            lags = zip(dx.flat, dt.flat, strict=True)
            found = [self.joint(np.array([origin, (a, 0, b)]), rates) for a, b in lags]
            return np.reshape(found, dx.shape)
        result = np.empty(dx.shape)
        for lag in np.unique(np.abs(dt)):
            chosen = np.abs(dt) == lag
            rule = self.ages(rate, 1024, delays=[0.0, lag])
            result[chosen] = self.overlaps(rate, np.abs(dx[chosen]), lag, *rule)
        return result

    def overlaps(
        self, rate: float, distances: Array, lag: float, ages: Array, durations: Array
    ) -> Array:
        """`pairs` for a plain set and one lag in time, by a given rule over rising ages."""
        weights = durations * np.exp(-rate * (2 * ages + lag))
        result = np.empty(distances.size)
        _sum_overlaps(
            result, distances, self.right(ages), self.right(ages + lag), weights, self.dims
        )
        return result


@kernel
def _sum_overlaps(
    out: Array, distances: Array, small: Array, large: Array, weights: Array, dims: int
) -> None:
    """The weighted sum of the overlaps of pairs of intervals or discs, at each distance."""
    for i, d in enumerate(distances):
        total = 0.0
        for k in range(weights.size - 1, -1, -1):
            r, s = small[k], large[k]
            if d >= r + s or r == 0:
                break
            if d <= abs(s - r):
                total += weights[k] * (2 * r if dims == 1 else math.pi * r * r)
            elif dims == 1:
                total += weights[k] * (r + s - d)
            else:
                kite = math.sqrt(max((r + s - d) * (d + r - s) * (d - r + s) * (d + r + s), 0.0))
                sectors = r * r * math.atan2(kite, d * d + r * r - s * s)
                sectors += s * s * math.atan2(kite, d * d + s * s - r * r)
                total += weights[k] * (sectors - kite / 2)
        out[i] = total
