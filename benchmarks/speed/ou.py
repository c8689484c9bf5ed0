"""OU∧ fields against a Gaussian SI plane of the same size."""

from collections.abc import Iterator
from functools import partial

import sifield
from sifield import ou

from .harness import Row, best_time


def rows(quick: bool) -> Iterator[Row]:
    size = 64 if quick else 2048
    plane = sifield.multiscaling(tau2=0.2, scale_ratio=16 if quick else 1024)
    reference = best_time(partial(plane.simulate, nx=size, nt=size, rng=1), repeats=4)
    for name, basis in (("Gaussian", sifield.Gaussian()), ("gamma", sifield.Gamma())):
        field = ou.wedge(basis=basis, rate=0.5, speed=2.0)
        simulate = partial(field.simulate, nx=size, nt=size, dx=0.1, dt=0.1, rng=1)
        yield Row(
            f"OU∧ wedge, {name} basis, {size}²",
            best_time(simulate, repeats=4),
            "Gaussian SI plane",
            reference,
            at_most=5,
            note="correlated over 40 × 20 samples; each side reuses its spectrum after one run",
        )
