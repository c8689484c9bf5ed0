"""From gridded rain to the wet set X and the fattened set M."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError, real
from ._lines import Mask, paint

Wind = tuple[ArrayLike, ArrayLike]


def rows_first(rain: Any) -> Any:
    """`rain` with its dimensions y and x, if it has such, last and in that order."""
    if isinstance(rain, xr.Dataset):
        if len(rain.data_vars) != 1:
            names = ", ".join(map(str, rain.data_vars))
            raise InputError(f"the dataset holds several variables ({names}): pass the rain alone")
        rain = rain[next(iter(rain.data_vars))]
    if isinstance(rain, xr.DataArray) and {"x", "y"} <= set(rain.dims):
        return rain.transpose(..., "y", "x")
    return rain


def unmasked(name: str, value: Any) -> NDArray:
    """`value` as a floating-point array with NaN where it is masked."""
    try:
        array = np.ma.asarray(rows_first(value))
        return np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {value!r:.60}") from None


def _on_grid(name: str, value: Any, shape: tuple[int, ...]) -> NDArray:
    array = unmasked(name, value)
    if array.shape not in ((), shape):
        raise InputError(
            f"{name} has shape {array.shape} and the rain {shape}: give one number or one a pixel"
        )
    return array


class Frame:
    """One frame of rain with its threshold. A boolean frame is the wet set itself."""

    def __init__(self, rain: Any, threshold: Any, name: str = "rain") -> None:
        rain = rows_first(rain)
        self.amounts = unmasked(name, rain)
        if self.amounts.ndim != 2 or not self.amounts.size:
            raise InputError(
                f"{name} must be one frame of rows × columns, not of shape {self.amounts.shape}"
            )
        self.shape = self.amounts.shape
        self.threshold = _on_grid("threshold", threshold, self.shape)
        if np.any(self.threshold < 0) or not np.isfinite(self.threshold).any():
            worst = np.fmin.reduce(self.threshold, axis=None)
            raise InputError(f"threshold must be zero or positive and finite, not {worst:g}")
        if np.asarray(rain).dtype == bool:
            self.threshold = np.where(np.isnan(self.threshold), np.nan, 0.5)
        self.observed: Mask = np.isfinite(self.amounts) & np.isfinite(self.threshold)
        # Models leave tiny negative amounts behind, which are harmless. Fill values are not.
        lowest = self.amounts.min(where=self.observed, initial=0)
        if lowest < -1e-3 * self.amounts.max(where=self.observed, initial=0):
            raise InputError(
                f"{name} holds the negative amount {lowest:g}: if that marks missing pixels, "
                "replace it by NaN"
            )

    def above(self, fraction: float = 1.0) -> Mask:
        # Compared in the data's own precision, so that a float32 0.1 does not exceed 0.1.
        level = (fraction * self.threshold).astype(self.amounts.dtype)
        return np.ascontiguousarray((self.amounts > level) & self.observed)

    def fattened(self, fraction: float | None, wind: Wind | None) -> Mask:
        fraction = checked_fraction(fraction, wind)
        return along_wind(self.above(), wind) if fraction is None else self.above(fraction)


def checked_fraction(fraction: float | None, wind: object) -> float | None:
    """The fraction of the threshold to fatten by, or None where the wind fattens."""
    if wind is not None:
        if fraction is not None:
            raise InputError("fraction and wind are two ways to fatten the wet set: give only one")
        return None
    fraction = 0.5 if fraction is None else real("fraction", fraction)
    if not 0 <= fraction < 1:
        raise InputError(f"fraction must be at least 0 and below 1, not {fraction:g}")
    return fraction


def along_wind(wet: Mask, wind: Any) -> Mask:
    """The union of the lines from s − u(s) to s + u(s) over the wet pixels s."""
    if not hasattr(wind, "__len__") or len(wind) != 2:
        raise InputError("wind must be a pair (along x, along y), in pixels a step")
    u, v = (
        np.broadcast_to(_on_grid("wind", part, wet.shape), wet.shape)[wet].astype(float)
        for part in wind
    )
    if missing := np.count_nonzero(~np.isfinite(u + v)):
        raise InputError(f"wind is missing at {missing} wet pixels: fill it in, with 0 for calm")
    out = np.zeros(wet.shape, bool)
    paint(out, np.flatnonzero(wet), np.hypot(u, v), np.arctan2(v, u), np.zeros(len(u), bool))
    return out


def labelled_like(values: NDArray, rain: Any, name: str) -> xr.DataArray:
    """`values`, whose last two axes are a frame's, on the grid of `rain`."""
    rain = rows_first(rain)
    leading = ("realisation", "t")[4 - values.ndim :]
    if not isinstance(rain, xr.DataArray):
        return xr.DataArray(values, dims=(*leading, "y", "x"), name=name)
    grid = rain.dims[-2:]
    coords = {
        key: coord.variable
        for key, coord in rain.coords.items()
        if coord.dims and set(coord.dims) <= set(grid)
    }
    return xr.DataArray(values, coords, (*leading, *grid), name=name)


def wet(rain: ArrayLike, threshold: ArrayLike = 1.0) -> xr.DataArray:
    """The wet set X: the pixels whose rain exceeds the threshold.

    Parameters
    ----------
    rain : array_like, shape (rows, columns)
        Amounts of rain. NaN and masked pixels count as dry. A boolean frame is taken as it is.
    threshold : float or array_like
        In the units of `rain`: one for all pixels, or one for each.

    Examples
    --------
    >>> from sifield import germgrain
    >>> germgrain.wet([[0.2, 0.7, 3.0]], threshold=1.0).values
    array([[False, False,  True]])
    """
    return labelled_like(Frame(rain, threshold).above(), rain, "wet")


def fatten(
    rain: ArrayLike,
    threshold: ArrayLike = 1.0,
    *,
    fraction: float | None = None,
    wind: Wind | None = None,
) -> xr.DataArray:
    """The fattened set M: the pixels that may hold a germ of the next frame.

    Parameters
    ----------
    rain, threshold
        As for :func:`wet`.
    fraction : float, optional
        M is where the rain exceeds this fraction of the threshold, from 0 to below 1. It is ½
        unless `wind` is given.
    wind : pair of float or of array_like, optional
        The displacement over one step, in pixels, towards higher columns (x) and higher rows (y).
        M is then the wet set drawn out by that much, both forwards and backwards.

    Examples
    --------
    >>> from sifield import germgrain
    >>> germgrain.fatten([[0.2, 0.7, 3.0, 0.0]], threshold=1.0, fraction=0.5).values
    array([[False,  True,  True, False]])
    >>> germgrain.fatten([[0.2, 0.7, 3.0, 0.0]], threshold=1.0, wind=(1, 0)).values
    array([[False,  True,  True,  True]])
    """
    return labelled_like(Frame(rain, threshold).fattened(fraction, wind), rain, "fattened")
