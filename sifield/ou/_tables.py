"""A set's half-width and a kernel, as data.

Both reach far into the past and change fastest near the point, so their tables are logarithmic
in age and in distance beyond a scale of each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError, positive
from .._profile import Profile, evaluate
from .._serial import Stored
from .._weights import Surface

Array = NDArray[Any]


@dataclass(frozen=True)
class Linear(Stored, stored_as="ou.Linear"):
    """The half-width ``speed · age``."""

    speed: float

    def __post_init__(self) -> None:
        self._set(speed=positive("speed", self.speed))

    def __call__(self, age: ArrayLike) -> Any:
        return self.speed * np.asarray(age, float)

    def entry(self, distance: ArrayLike) -> Any:
        """The age at which the set first reaches each distance."""
        return np.asarray(distance, float) / self.speed

    @property
    def breaks(self) -> Array:
        return np.empty(0)


@dataclass(frozen=True, repr=False)
class Widening(Stored, stored_as="ou.Widening"):
    """A half-width g that never falls: asinh(g/width) against ln(1 + age/duration)."""

    table: Profile
    duration: float
    width: float

    @classmethod
    def tabulate(
        cls, function: Callable[[Any], Any], duration: float, horizon: float
    ) -> "Widening":
        def half_width(place: Array) -> Array:
            return evaluate(function, "the half-width", duration * np.expm1(place))

        stop = math.log1p(horizon / duration)
        places = np.linspace(0, stop, 4097)[1:]
        ages, values = duration * np.expm1(places), half_width(places)
        if values.min() < 0:
            raise InputError(
                f"the half-width is negative ({values.min():.4g} at age "
                f"{ages[values.argmin()]:.4g}): ages count up from 0 into the past"
            )
        if not values.any():
            raise InputError("the half-width is zero at every age: an ambit set needs some area")
        if (falls := values < np.maximum.accumulate(values) * (1 - 1e-9)).any():
            raise InputError(
                f"the half-width falls at age {ages[falls.argmax()]:.4g}, and the set of an OU∧ "
                "field must never narrow: for other sets use sifield.SIField with log=True"
            )
        width = float(values[(values > 0) & (ages >= duration)][0])
        table = Profile.from_function(
            lambda place: np.arcsinh(half_width(place) / width), 0.0, stop, "the half-width"
        )
        return cls(table, duration, width)

    def __call__(self, age: ArrayLike) -> Any:
        place = np.log1p(np.asarray(age, float) / self.duration)
        return self.width * np.sinh(np.maximum(self.table(place), 0))

    def entry(self, distance: ArrayLike) -> Any:
        """The age at which the set first reaches each distance."""
        wanted = np.maximum(np.arcsinh(np.asarray(distance, float) / self.width), 1e-12)
        low, step = np.zeros(wanted.shape), self.table.stop
        for _ in range(44):
            step /= 2
            low += step * (self.table(low + step) < wanted)
        return self.duration * np.expm1(low)

    @cached_property
    def breaks(self) -> Array:
        """The ages between which it is smooth. Those crowded about a step stand for it once."""
        places = np.array(self.table.breaks)
        gaps = np.diff(places)
        narrowest = (gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] <= gaps[2:]) & (gaps[1:-1] < 1e-4)
        return self.duration * np.expm1(places[1:-2][narrowest] if gaps.size > 2 else gaps[:0])

    def __repr__(self) -> str:
        return f"<half-width, {float(self(self.duration)):.4g} at age {self.duration:.4g}>"


@dataclass(frozen=True, repr=False)
class Kernel(Stored, stored_as="ou.Kernel"):
    """The kernel f of BNS §3.4, against ln(1 + age/duration) and asinh(offset/width)."""

    table: Surface
    duration: float
    width: float
    ageless: bool
    symmetric: bool

    @classmethod
    def tabulate(
        cls,
        function: Callable[[Any, Any], Any],
        duration: float,
        horizon: float,
        reach: tuple[float, float],
        radial: bool,
    ) -> "Kernel":
        """Tabulate it within `reach`, the set's half-widths at age `duration` and at `horizon`."""

        def checked(age: Array, offset: Array) -> Array:
            values = evaluate(function, "the kernel", age, np.abs(offset) if radial else offset)
            if values.min() < 0:
                raise InputError(f"the kernel is negative ({values.min():.4g}): clip it at zero")
            return values

        distances = reach[0] * np.geomspace(1e-6, 1, 400)
        mass = distances * checked(np.array(duration), np.outer([-1, 1], distances)).sum(axis=0)
        width = float(distances @ mass / mass.sum()) if mass.any() else reach[0]

        def mapped(row: Array, column: Array) -> Array:
            return checked(duration * np.expm1(row), width * np.sinh(column))

        rows, side = (0.0, math.log1p(horizon / duration)), math.asinh(reach[1] / width)
        table = Surface.from_function(mapped, rows, (-side, side), "the kernel")
        probe = mapped(np.linspace(*rows, 130)[1:, None], np.linspace(-side, side, 256))
        if not probe.any():
            raise InputError("the kernel is zero on the whole set: no noise would reach the field")
        if table.error > 1e-3:
            raise InputError(
                f"the kernel is too rough to tabulate (its table errs by {table.error:.2g}): "
                "smooth it, and give an edge that moves with age as half_width"
            )
        small = 1e-9 * probe.max()
        ageless = bool(np.ptp(probe, axis=0).max() <= small)
        return cls(
            table, duration, width, ageless, bool(np.abs(probe - probe[:, ::-1]).max() <= small)
        )

    @cached_property
    def _dense(self) -> Array:
        """The table on an even grid, from which straight lines are quick and right to 10⁻⁵."""
        rows = np.linspace(0, self.table.row_breaks[-1], 2 if self.ageless else 385)
        side = self.table.column_breaks[-1]
        columns = np.linspace(-side, side, 16385 if self.ageless else 2049)
        return np.maximum(self.table(rows[:, None], columns), 0)

    def __call__(self, age: ArrayLike, offset: ArrayLike) -> Any:
        from scipy.ndimage import map_coordinates

        rows, columns = self._dense.shape
        row = np.log1p(np.divide(age, self.duration)) / self.table.row_breaks[-1]
        column = np.arcsinh(np.divide(offset, self.width)) / self.table.column_breaks[-1]
        at = np.array(np.broadcast_arrays(row * (rows - 1), (column + 1) / 2 * (columns - 1)))
        values = map_coordinates(self._dense, at.reshape(2, -1), order=1, mode="nearest")
        return values.reshape(at.shape[1:])

    def __repr__(self) -> str:
        return f"<kernel by {'offset' if self.ageless else 'age and offset'}>"
