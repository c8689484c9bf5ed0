"""The surrogate dissipation."""

import numpy as np
import xarray as xr

from sifield._errors import InputError, positive

from .local import derive


def dissipation(u: xr.DataArray, *, viscosity: float) -> xr.DataArray:
    """The surrogate dissipation 15ν(∂u/∂x)² from first differences."""
    dim = "t" if "t" in u.dims else "x"
    if dim not in u.coords:
        raise InputError("the record has no rate: open it with open_record(..., rate=)")
    step = float(u[dim][1] - u[dim][0]) * (abs(float(u.mean(dtype=float))) if dim == "t" else 1)
    factor = 15 * positive("viscosity", viscosity) / step**2
    eps = derive(lambda windows, _: factor * np.diff(windows[0]) ** 2, [u], dim, (0, 1))
    eps = eps.isel({dim: slice(0, -1)}).rename("dissipation")
    if "lengths" in eps.attrs:
        eps.attrs["lengths"] = [int(length) - 1 for length in eps.attrs["lengths"]]
    return eps.assign_attrs(units="m2 s-3", long_name="surrogate dissipation")
