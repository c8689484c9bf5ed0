"""The outlines of a growing object."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..plot._canvas import THEORY, axes
from ._outlines import by_time

_MOST_OUTLINES = 8


def plot_outlines(result: xr.DataArray, ax: Axes | None) -> Axes:
    radius = by_time(result).isel(realisation=0)
    nt = radius.sizes["t"]
    shown = np.unique(np.ceil(nt * np.arange(1, _MOST_OUTLINES + 1) / _MOST_OUTLINES) - 1)
    colours = colormaps["viridis"](np.linspace(0.8, 0, len(shown)) if nt > 1 else [0.0])
    directions = np.exp(1j * radius["angle"].values)
    ax = axes(ax)
    for step, colour in zip(shown.astype(int), colours, strict=True):
        z = radius.values[step] * directions
        z = np.append(z, z[0])
        label = f"t = {float(radius['t'][step]):.4g}" if "t" in radius.coords else f"outline {step}"
        ax.plot(z.real, z.imag, color=colour, linewidth=0.9, label=label)
    ax.plot(0, 0, "+", color=THEORY)
    ax.set(aspect="equal", xlabel="x", ylabel="y")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
