"""The coordinates and provenance that every simulated result carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.indexes import RangeIndex

from . import __version__
from ._serial import Stored

FIELD_FORMAT = 1

# Longer axes get a range index, which holds no values. Shorter ones get the ordinary index,
# since more of xarray works with it.
_LONGEST_STORED_AXIS = 2**24

_AXES = {
    "t": {"units": "s", "long_name": "time"},
    "x": {"units": "m", "long_name": "position"},
    "y": {"units": "m", "long_name": "lateral position"},
    "realisation": {"long_name": "realisation", "standard_name": "realization"},
}


def range_coords(dim: str, size: int, start: float, step: float) -> xr.Coordinates:
    """An even coordinate that takes no memory."""
    index = RangeIndex.linspace(start, start + size * step, size, endpoint=False, dim=dim)
    return xr.Coordinates.from_xindex(index)


def even_coords(axes: Mapping[str, tuple[int, float]]) -> xr.Coordinates:
    """Coordinates 0, step, 2·step, … from ``{dim: (size, step)}``, with their units."""
    coords = xr.Coordinates()
    for dim, (size, step) in axes.items():
        if size > _LONGEST_STORED_AXIS:
            coords.update(range_coords(dim, size, 0.0, step))
        elif dim == "realisation":
            coords.update({dim: np.arange(size, dtype=np.int32)})
        else:
            values = np.arange(size, dtype=np.float64)
            values *= step
            coords.update({dim: values})
        coords.variables[dim].attrs.update(_AXES.get(dim, {}))
    return coords


def provenance(model: Stored, seed: int, **settings: str | int | float) -> dict[str, Any]:
    """Attributes from which a result can be made again. netCDF holds no integer over 64 bits."""
    return {
        "sifield_format": FIELD_FORMAT,
        "sifield_version": __version__,
        "sifield_model": model.to_json(),
        "seed": str(seed),
        **settings,
    }
