"""Pictures of a point pattern and of its pair correlation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..plot._canvas import COLOURS, THEORY, axes

_LABELS = {"t": "t (s)", "y": "y (m)", "x": "x (m)", "dt": "|Δt| (s)", "dx": "distance (m)"}
_MOST_POINTS = 20_000


def draw_points(points: xr.Dataset, ax: Axes | None) -> Axes:
    """The first pattern over its intensity; of three dimensions, the first stretch of time."""
    ax, intensity = axes(ax), points["intensity"]
    if "realisation" in points:
        numbers = points["realisation"].values
        number = int(numbers[0]) if numbers.size else 0
        points = points.isel(point=numbers == number)
        intensity = intensity.isel(cell_realisation=number)
    names = [axis for axis in ("t", "y", "x") if axis in points]
    ends = {axis: points.attrs[f"window_{axis}"] for axis in names}
    size, first, notes = points.sizes["point"], names[0], []
    if len(names) == 3 or size > _MOST_POINTS:
        cells = intensity.shape[0]
        kept = int(
            np.clip(cells * (2000 if len(names) == 3 else _MOST_POINTS) / (size + 1), 1, cells)
        )
        ends[first] = ends[first][0] + np.ptp(ends[first]) * np.array([0, kept / cells])
        points = points.isel(point=points[first].values < ends[first][1])
        intensity = intensity[:kept]
        notes.append(f"{first} < {ends[first][1]:.3g}")
    if len(names) == 3:
        intensity, names = intensity.mean("cell_t"), names[1:]
    ax.set_title(
        ", ".join([f"{points.sizes['point']:,} points", *notes]), loc="right", fontsize="small"
    )
    ax.set(xlabel=_LABELS[names[-1]], xlim=ends[names[-1]])
    if len(names) == 1:
        ax.plot(intensity[f"cell_{first}"], intensity, color=COLOURS[0], linewidth=0.8)
        ax.plot(points[first], np.zeros(points.sizes["point"]), "|", color=THEORY, alpha=0.3)
        ax.set_ylabel("intensity")
        return ax
    values = intensity.values
    image = ax.imshow(
        values,
        cmap="YlOrBr",
        vmin=0,
        vmax=1.3 * np.quantile(values, 0.995) or None,
        origin="lower",
        aspect="auto" if "t" in names else "equal",
        extent=(*ends[names[1]], *ends[names[0]]),
    )
    ax.figure.colorbar(image, ax=ax, label="intensity", extend="max")
    area = float(np.clip(8000 / (points.sizes["point"] + 1), 0.6, 12))
    ax.scatter(points[names[1]], points[names[0]], s=area, color="black", linewidths=0)
    ax.set_ylabel(_LABELS[names[0]])
    return ax


def draw_estimate(estimate: xr.Dataset, expected: xr.DataArray, ax: Axes | None) -> Axes:
    """Estimates with two standard errors, against the model's average over each bin."""
    ax = axes(ax)
    along = str(max(reversed(expected.dims), key=lambda dim: expected.sizes[dim]))
    other = next((str(dim) for dim in expected.dims if dim != along), "")
    rows = np.unique(np.linspace(0, expected.sizes.get(other, 1) - 1, 4).round().astype(int))
    for row, colour in zip(rows, COLOURS, strict=False):
        pick, label = {}, "measured"
        if other:
            low, high = estimate.attrs[f"{other}_edges"][row : row + 2]
            pick, label = {other: row}, f"{_LABELS[other]} {low:.3g} to {high:.3g}"
        found = estimate.isel(pick)
        bars = 2 * found["stderr"]
        ax.errorbar(
            found[along], found["pair_correlation"], bars, fmt="o", ms=3, color=colour, label=label
        )
        model = None if row else "model"
        ax.plot(found[along], expected.isel(pick), color=THEORY, linewidth=1, label=model)
    ax.axhline(1, color=THEORY, linewidth=0.5, linestyle=":")
    ax.set(xlabel=_LABELS[along], ylabel="pair correlation")
    ax.legend(fontsize="small")
    return ax
