"""Sets of a user's own against the built-in cone."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import sifield

from .harness import Row, best_time


def rows(quick: bool) -> Iterator[Row]:
    ratio, side = (16, 64) if quick else (1024, 2048)
    step = 1 / ratio
    grids: dict[str, dict[str, Any]] = {"series": {"nt": side**2, "dt": step}}
    grids["plane"] = {"nx": side, "nt": side, "dx": step, "dt": step}
    # Not the cone, but as wide, as deep and of about its area, so the noise to place is the same.
    own = sifield.Ambit(lambda age: 0.5 / np.hypot(1, (1 - age) * ratio), depth=1.0)
    for name, basis in (("Gaussian", sifield.Gaussian()), ("stable", sifield.Stable(1.7))):
        cone = sifield.multiscaling(0.2, basis, scale_ratio=ratio)
        models = sifield.SIField(cone.basis, own, mean=1.0), cone
        for kind, grid in grids.items():
            ours, theirs = (best_time(partial(model.simulate, **grid, rng=1)) for model in models)
            yield Row(
                f"{name} {kind} on a user's set, {side}² points",
                ours,
                "built-in cone",
                theirs,
                at_most=2,
                note="a rounded half-width from a function; repeated calls",
            )
