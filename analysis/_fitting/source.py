"""The dissipation to fit: the record itself, or the surrogate from a velocity."""

from typing import Any

import numpy as np
import xarray as xr

from sifield._errors import InputError

from .. import _velocity
from .._curves import Dim, Record, as_record

QUANTITIES = ("dissipation", "velocity")

_NEEDS_VISCOSITY = (
    "give the kinematic viscosity in m²/s, such as viscosity=1.5e-5 (--viscosity 1.5e-5) for air"
)
# Below this ratio of standard deviation to mean, a positive series of no stated kind is far more
# likely to be a velocity: a dissipation has one near 1 or above.
_STEADY = 0.3


def dissipation_record(
    data: Any, dim: Dim, viscosity: float | None, quantity: str | None
) -> tuple[Record, bool]:
    """The dissipation, and whether it is only a guess that the data was one."""
    if quantity not in (None, *QUANTITIES):
        raise InputError(f'quantity must be "dissipation" or "velocity", not {quantity!r}')
    record = as_record(data, dim)
    stated = _stated_quantity(record)
    if quantity is None and stated == "voltage":
        raise InputError(
            f"the record is in {record.units or 'volts'}: calibrate it first, with "
            "open_record(..., calibration=) or --kings-law, --polynomial or --calibration"
        )
    kind = quantity or stated or (None if viscosity is None else "velocity")
    if kind == "velocity":
        if viscosity is None:
            raise InputError(
                f"the record is a velocity: to find its dissipation, {_NEEDS_VISCOSITY}"
            )
        if record.labels is None:
            raise InputError(
                "a velocity needs its rate or spacing: open it with open_record(..., rate=), or "
                'pass a DataArray with a coordinate "t" in s'
            )
        record = as_record(_velocity.dissipation(record.labels, viscosity=viscosity), dim)
    elif record.labels is not None and record.labels.name == "log_dissipation":
        raise InputError("the record holds ln ε: fit its exponential, numpy.exp(record)")
    if record.direction is None:
        along = next((name for name in ("t", "time", "x") if record.sizes.get(name, 1) > 1), None)
        record = as_record(record, along)
    return record, kind is None


def _stated_quantity(record: Record) -> str | None:
    by_units = {"m s-1": "velocity", "m/s": "velocity", "m2 s-3": "dissipation", "V": "voltage"}
    stated = by_units.get(record.units, record.attrs.get("quantity"))
    if isinstance(record.labels, xr.DataArray) and record.labels.name == "dissipation":
        return "dissipation"
    return stated if stated in (*QUANTITIES, "voltage") else None


def refuse_velocity(log_second_moment: float) -> None:
    """Refuse a series of no stated kind that varies too little to be a dissipation."""
    variation = np.sqrt(np.expm1(max(log_second_moment, 0)))
    if variation < _STEADY:
        raise InputError(
            f"the record varies by only {variation:.0%} of its mean, like a velocity. If it is "
            f'one, {_NEEDS_VISCOSITY}; if not, say quantity="dissipation" (--quantity dissipation)'
        )
