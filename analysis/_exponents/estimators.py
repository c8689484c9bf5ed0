"""The estimators of τ, ξ and μ."""

from collections.abc import Callable
from typing import Any, overload

import numpy as np
import xarray as xr

from .._curves import as_record, scan_kept
from .._curves.record import Dim, Keep
from .blocking import BLOCKS
from .estimate import Estimate
from .survey import Plan, Survey, survey

Range = tuple[int, int] | None


@overload
def tau(
    data: Any,
    a: float = ...,
    b: float = ...,
    *,
    dim: Dim = ...,
    fit_range: Range = ...,
    keep: None = ...,
    workers: int | None = ...,
) -> Estimate: ...
@overload
def tau(
    data: Any,
    a: float = ...,
    b: float = ...,
    *,
    dim: Dim = ...,
    fit_range: Range = ...,
    keep: Keep,
    workers: int | None = ...,
) -> xr.Dataset: ...
def tau(
    data: Any,
    a: float = 1,
    b: float = 1,
    *,
    dim: Dim = None,
    fit_range: Range = None,
    keep: Keep | None = None,
    workers: int | None = None,
) -> Estimate | xr.Dataset:
    """Measure τ(a,b), the exponent in ⟨ε(0)ᵃ ε(d)ᵇ⟩ ∝ d^(−τ).

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset or array_like
        Dissipation in any units, with NaN in gaps. Lazy data is read once, in pieces.
    a, b : float
        The orders of the earlier point and of the later one.
    dim : str or int, optional
        The direction of the lag, where there is a choice. Other dimensions are pooled.
    fit_range : (int, int), optional
        The first and last lag of the fit, in samples. By default it is found from the data.
    keep : str or list of str, optional
        Dimensions that are not pooled.
    workers : int, optional
        The number of threads. By default, one for each core.

    Returns
    -------
    Estimate
        With `keep`, a Dataset over those dimensions with the same names, but for ``curve``.

    Examples
    --------
    >>> import sifield
    >>> from sifield import analysis
    >>> series = sifield.multiscaling(tau2=0.2, scale_ratio=64).simulate(nt=200_000, rng=1)
    >>> estimate = analysis.tau(series, 1, 1)
    >>> round(estimate.value, 1), estimate.reliable
    (0.2, True)
    """
    return _measure(
        data, lambda s: s.tau(a, b), dim, keep, workers, tau=[(a, b)], fit_range=fit_range
    )


@overload
def xi(
    data: Any,
    *orders: float,
    dim: Dim = ...,
    fit_range: Range = ...,
    keep: None = ...,
    workers: int | None = ...,
) -> Estimate: ...
@overload
def xi(
    data: Any,
    *orders: float,
    dim: Dim = ...,
    fit_range: Range = ...,
    keep: Keep,
    workers: int | None = ...,
) -> xr.Dataset: ...
def xi(
    data: Any,
    *orders: float,
    dim: Dim = None,
    fit_range: Range = None,
    keep: Keep | None = None,
    workers: int | None = None,
) -> Estimate | xr.Dataset:
    """Measure ξ(m₁, …, mⱼ), the exponent of the outermost pair in a correlator of j points.

    For three points at 0, d and 2d it is the exponent of c(m₁,m₂,m₃) / (c(m₁,m₂) c(m₂,m₃)).
    More points are spread evenly from 0 to 2d, and the factors of all inner pairs are divided
    out in the same way (SBE 26).

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset or array_like
        Dissipation in any units, with NaN in gaps.
    *orders : float
        The order of each of three or more points, from the earliest to the latest.
    fit_range : (int, int), optional
        The first and last d of the fit, in samples: twice the last must lie in the scaling
        range. By default it is found from the data.
    dim, keep, workers
        As for :func:`tau`.

    Returns
    -------
    Estimate
        With `keep`, a Dataset.

    Examples
    --------
    >>> import sifield
    >>> from sifield import analysis
    >>> series = sifield.multiscaling(tau2=0.2, scale_ratio=64).simulate(nt=200_000, rng=1)
    >>> round(analysis.xi(series, 0.5, 0.5, 0.5).value, 2)
    0.05
    """
    return _measure(
        data, lambda s: s.xi(*orders), dim, keep, workers, xi=[orders], fit_range=fit_range
    )


@overload
def mu(
    data: Any,
    order: float = ...,
    *,
    dim: Dim = ...,
    fit_range: Range = ...,
    corrected: bool = ...,
    keep: None = ...,
    workers: int | None = ...,
) -> Estimate: ...
@overload
def mu(
    data: Any,
    order: float = ...,
    *,
    dim: Dim = ...,
    fit_range: Range = ...,
    corrected: bool = ...,
    keep: Keep,
    workers: int | None = ...,
) -> xr.Dataset: ...
def mu(
    data: Any,
    order: float = 2,
    *,
    dim: Dim = None,
    fit_range: Range = None,
    corrected: bool = True,
    keep: Keep | None = None,
    workers: int | None = None,
) -> Estimate | xr.Dataset:
    """Measure μ(n), the exponent in ⟨εₗⁿ⟩ ∝ l^(−μ), where εₗ is the mean over l samples.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset or array_like
        Dissipation in any units, with NaN in gaps.
    order : float
        The order n. It may be fractional, or negative if no window is wholly zero.
    fit_range : (int, int), optional
        The first and last scale of the fit, in samples. By default it is found from the data.
    corrected : bool
        Whether to fit the term ∝ l^(τ(1,1) − 1) that the small scales add. If false, the result
        is the plain slope, which is off by an amount that no length of record removes, and its
        interval is for that slope.
    dim, keep, workers
        As for :func:`tau`.

    Returns
    -------
    Estimate
        With `keep`, a Dataset.

    Examples
    --------
    >>> import sifield
    >>> from sifield import analysis
    >>> series = sifield.multiscaling(tau2=0.2, scale_ratio=64).simulate(nt=200_000, rng=1)
    >>> round(analysis.mu(series, 2).value, 1)
    0.2
    """

    def fit(sums: Survey) -> Estimate:
        return sums.mu(order, corrected=corrected)

    return _measure(data, fit, dim, keep, workers, mu=[order], fit_range=fit_range)


def _measure(
    data: Any,
    fit: Callable[[Survey], Estimate],
    dim: Dim,
    keep: Keep | None,
    workers: int | None,
    **wanted: Any,
) -> Estimate | xr.Dataset:
    record = as_record(data, dim, () if keep is None else keep)
    if not record.keep:
        return fit(survey(record, workers=workers, **wanted))
    plan = Plan(record, **wanted)
    scans = scan_kept(record, plan.measures, blocks=BLOCKS, workers=workers)
    estimates = [fit(Survey(plan, results)) for results in scans]
    shape = [record.sizes[name] for name in record.keep]
    table = xr.Dataset(coords={"end": ["low", "high"]}, attrs={"exponent": estimates[0].name})
    for name in ("value", "stderr", "interval", "fit_range", "reliable", "reason"):
        column = np.array([getattr(estimate, name) for estimate in estimates])
        dims = (*record.keep, "end")[: len(shape) + column.ndim - 1]
        table[name] = dims, column.reshape(*shape, *column.shape[1:])
    coords = {} if record.labels is None else record.labels.coords
    return table.assign_coords(
        {name: c.variable for name, c in coords.items() if set(c.dims) <= set(record.keep)}
    )
