"""From a record to its twin."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

import sifield
from sifield._errors import InputError, positive
from sifield._parameter import Parameter

from .._curves import Dim, Record, Sums, TwoPoint, log_lags, scan
from .._exponents import BLOCKS, Jackknifed, Plan, Survey
from .._exponents.slopes import slope_weights, within
from .result import Fit
from .scales import agreeing_range, large_scale, small_scale
from .shapes import FAMILIES, ORDERS, Candidate, Family, rank
from .source import dissipation_record, refuse_velocity

_PAIRS = [(order, order) for order in ORDERS.tolist()]
# The twin is compared with the record out to this many correlation lengths.
_BEYOND = 8
_POOR_FIT, _EXTRA_VARIANCE = 0.001, 1.25


def fit(
    data: Any,
    *,
    viscosity: float | None = None,
    quantity: Literal["dissipation", "velocity"] | None = None,
    dim: Dim = None,
    fit_range: tuple[int, int] | None = None,
    basis: Literal["gaussian", "stable", "nig", "poisson"] | None = None,
    correlator: Literal["power-law", "measured"] = "power-law",
    tolerance: float = 0.05,
    workers: int | None = None,
) -> Fit:
    """Fit τ(2), the scales and the shape of the basis to a record, and make its twin.

    Only correlators between distinct samples set τ(2), the shape and the correlation length, so
    exact zeros and extra variance at the smallest scales do not bias them.

    Parameters
    ----------
    data : DataArray, Dataset or array
        A dissipation, or a velocity in m/s. It may be on disk or a Dask array, with NaN in gaps.
    viscosity : float, optional
        In m²/s. A velocity needs it, for the surrogate dissipation.
    quantity : {"dissipation", "velocity"}, optional
        By default, what the record's units say; without units, a velocity if `viscosity` is given.
    dim : str or int, optional
        The dimension to fit along. For a plane the default is "t", and the other dimension gives
        its own correlation length.
    fit_range : (int, int), optional
        Lags in samples. By default, the range that :func:`tau` finds.
    basis : {"gaussian", "stable", "nig", "poisson"}, optional
        Fit only this family. By default the twin has the best of the four.
    correlator : {"power-law", "measured"}
        Whether the twin is a multiscaling field, or follows the measured c(1,1) at all lags.
    tolerance : float
        The twin is said to hold where its c(1,1) is within this share of the record's.
    workers : int, optional
        The number of threads. It does not change the result.

    Returns
    -------
    Fit
        Its ``model`` is the twin, in the record's own units.

    Examples
    --------
    >>> import sifield
    >>> from sifield import analysis
    >>> truth = sifield.multiscaling(tau2=0.2, basis=sifield.Stable(alpha=1.5), scale_ratio=64)
    >>> result = analysis.fit(truth.simulate(nt=2**19, rng=1))
    >>> result.best.name, round(result.model.tau2, 1), round(result.model.basis.alpha, 1)
    ('stable', 0.2, 1.5)
    >>> result.model.simulate(nt=1000, rng=2).shape
    (1000,)
    """
    families = _families(basis)
    if correlator not in ("power-law", "measured"):
        raise InputError(f'correlator must be "power-law" or "measured", not {correlator!r}')
    tolerance = positive("tolerance", tolerance)
    record, guessed = dissipation_record(data, dim, viscosity, quantity)
    plan = Plan(record, tau=_PAIRS, fit_range=fit_range)
    across = _across(record)
    own = [TwoPoint([(1, 1), (1, 0)], [0]), *([across] if across else [])]
    results = scan(record, [*plan.measures, *own], blocks=BLOCKS, workers=workers)
    survey, (one_point, *sideways) = Survey(plan, results[: -len(own)]), results[-len(own) :]
    at_zero = Jackknifed.log_curve(survey.regrouped(one_point))
    if guessed:
        refuse_velocity(float(at_zero.value[0]))

    lags, curve = survey.lags, survey.correlator((1.0, 1.0))
    first, last = survey.fit_range("tau")
    used = within(lags, first, last) & curve.finite
    estimates = [survey.tau(*pair) for pair in _PAIRS]
    exponents = _slopes(survey, used)
    reason = estimates[_PAIRS.index((0.5, 0.5))].reason
    candidates = rank(exponents, families)
    best = candidates[0]
    large = large_scale(lags, curve, used, exponents, best)
    if not 2 < large.value < 1000 * record.length:
        raise InputError(
            f"no twin fits: a power law over lags {first} to {last} would reach c = 1 at "
            f"{large.value:.3g} samples. Detrend the record, or choose another fit_range"
        )

    shown = curve.finite & (lags <= max(_BEYOND * large.value, last))
    log_correlator = np.r_[at_zero.value, curve.value[shown]]
    errors = np.nan_to_num(np.r_[at_zero.stderr, curve.stderr[shown]], nan=1.0)
    lags, used = np.r_[0, lags[shown]], np.r_[False, used[shown]]
    near = lags <= 2 * first
    small = small_scale(lags[near], log_correlator[near], best.tau2, large.value)

    axis = "x" if record.dim in ("x", "y", "z") else "t"
    step, mean = record.step(), _mean(survey.regrouped(one_point))
    extents = _extents(record, axis, large, best, across, sideways, (first / large.value))
    settings: dict[str, Any] = {name: extent.value for name, extent in extents.items()}
    settings.update(basis=best.basis, mean=mean.value)
    measured = np.exp(log_correlator)
    model: sifield.SIField
    if correlator == "power-law":
        model = sifield.multiscaling(best.tau2, scale_ratio=large.value / small, **settings)
    else:
        del settings[_EXTENT[axis]]
        settings.update(dim=axis, stderr=errors * measured, tolerance=math.inf, step=step)
        model = sifield.from_correlator(lags * step, measured, **settings)

    separations: dict[str, Any] = {f"d{axis}": lags * step}
    twin = model.two_point(**separations)
    curves = xr.Dataset(
        {
            "record": ("lag", measured),
            "stderr": ("lag", errors * measured),
            "twin": ("lag", twin),
            "fitted": ("lag", used),
            "tau": ("order", exponents.value - exponents.bias),
            "tau_stderr": ("order", exponents.stderr),
        },
        {
            "lag": lags,
            "separation": ("lag", lags * step, {"units": record.step_units()}),
            "order": ORDERS,
        },
    )
    parameters = best.parameters | extents
    if reason:
        parameters = {name: replace(value, reason=reason) for name, value in parameters.items()}
    samples = int(one_point.samples.sum())
    about = {"dim": axis, "step": step, "samples": samples, "zeros": one_point.zeros}
    about |= {"step_units": record.step_units(), "units": record.units}
    return Fit(
        model=model,
        candidates=tuple(candidates),
        parameters=parameters | {"mean": mean},
        fit_range=(first, last),
        valid_range=agreeing_range(lags[1:], twin[1:] / measured[1:] - 1, tolerance, used[1:]),
        tolerance=tolerance,
        reason=reason,
        curves=curves,
        warnings=_warnings(reason, candidates, about, measured[0] / twin[0]),
        record=about,
    )


_EXTENT = {"t": "duration", "x": "length"}


def _families(name: Any) -> tuple[Family, ...]:
    families = tuple(family for family in FAMILIES if name is None or name == family.name)
    if not families:
        names = ", ".join(repr(family.name) for family in FAMILIES)
        raise InputError(f"basis must be the name of a family to fit ({names}), not {name!r}")
    return families


def _slopes(survey: Survey, used: np.ndarray) -> Jackknifed:
    """τ(p, p) for every order, with their joint replicates."""
    weights = -slope_weights(survey.lags, used)
    slopes = [survey.correlator(pair).dot(weights) for pair in _PAIRS]
    names = ("value", "replicates", "bias", "concentration", "share")
    joint = Jackknifed(*(np.stack([getattr(s, name) for s in slopes], axis=-1) for name in names))
    if joint.blocks < 4 or not np.isfinite(joint.replicates).all():
        raise InputError(
            "the record is too short to fit: it does not hold four independent stretches. "
            "Give a longer one, or several"
        )
    if not (joint.value > 0).all() or not (joint.value > 3 * joint.stderr)[2]:
        lags = survey.lags[used]
        why = survey.scaling.reason or "choose a fit_range over which the record is correlated"
        raise InputError(
            f"there is nothing to fit: the correlator does not clearly fall over lags {lags[0]} "
            f"to {lags[-1]} ({why})"
        )
    return joint


def _mean(one_point: Sums) -> Parameter:
    mean = Jackknifed.log_curve(one_point.unnormalised(), 1)[0]
    value = float(np.exp(mean.value))
    return Parameter.lognormal(value, value * float(mean.stderr))


def _across(record: Record) -> TwoPoint | None:
    """For a plane in t and x, the correlator along the dimension that is not fitted."""
    other = {"t": "x", "x": "t"}.get(record.dim, "")
    size = record.sizes.get(other, 1)
    return TwoPoint([(1, 1)], log_lags(1, min(size // 4, 1024), 2), other) if size >= 64 else None


def _extents(
    record: Record,
    axis: str,
    large: Parameter,
    best: Candidate,
    across: TwoPoint | None,
    sideways: list[Sums],
    start: float,
) -> dict[str, Parameter]:
    """The correlation time in s and length in m, as far as the record gives them.

    `start` is the first lag of the fit over the correlation length.
    """

    def times(factor: float) -> Parameter:
        return Parameter.lognormal(large.value * factor, large.stderr * factor)

    extents = {_EXTENT[axis]: times(record.step())}
    other = "x" if axis == "t" else "t"
    if across is not None:
        # Where the correlator is at the level of the fit range, the same power law must hold.
        log_correlator = sideways[0].log_curve()[0]
        folds = log_correlator / best.tau2
        used = (folds > 1) & (folds < max(-math.log(start), 2))
        if used.any():
            samples = np.exp(np.mean(np.log(across.lags[used]) + folds[used]))
            extents[_EXTENT[other]] = times(samples / large.value * record.step(other))
    elif axis == "t" and record.attrs.get("mean_speed", 0) > 0:
        extents["length"] = times(record.step() * record.attrs["mean_speed"])
    return extents


def _warnings(
    reason: str, candidates: list[Candidate], about: dict[str, Any], extra_variance: float
) -> list[dict[str, str]]:
    found = {"unreliable": reason} if reason else {}
    best = candidates[0]
    if best.p_value < _POOR_FIT:
        found["poor-fit"] = (
            f"the record departs from the {best.title} shape by more than its noise "
            f"(χ² = {best.chi_square:.0f} on {best.degrees_of_freedom} degrees of freedom): the "
            "errors were widened to match"
        )
    if extra_variance > _EXTRA_VARIANCE:
        found["extra-variance"] = (
            f"the record's ⟨ε²⟩ is {extra_variance:.2g} times the twin's: it has variance at the "
            'smallest scales that the cascade lacks. correlator="measured" (--correlator '
            "measured) gives the twin that too"
        )
    if about["zeros"] > about["samples"] / 100:
        found["zeros"] = (
            f"{about['zeros'] / about['samples']:.0%} of the samples are exactly zero, and the "
            "twin has none. If coarse quantisation made them, the fitted shape is biased"
        )
    return [{"code": code, "message": message} for code, message in found.items()]
