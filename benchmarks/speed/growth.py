"""Growth on 1,000 angles over 100 steps."""

from collections.abc import Iterator
from functools import partial

import sifield
from sifield import growth

from .harness import Row, best_time


def rows(quick: bool) -> Iterator[Row]:
    nx, nt = (50, 5) if quick else (1000, 100)
    wedge = growth.Sector(10, lambda age: 0.02 * age)
    gompertz = growth.gompertz(1, 0.2, 0.05)
    models = {
        "Poisson rate (Example 3)": growth.example(3),
        "gamma radius (Example 5)": growth.example(5),
        "inverse Gaussian tumour": growth.tumour(5, basis=growth.matched("inverse_gaussian", 5)),
        "gamma log-rate on a wedge, Gompertz mean": growth.Growth(
            0.02 * sifield.Gamma(), wedge, duration=100, form="log_rate", mean=gompertz
        ),
    }
    for name, model in models.items():
        work = partial(model.simulate, nx=nx, nt=nt, rng=1)
        seconds = best_time(work, repeats=1 if quick else 3)
        yield Row(f"growth, {nx} angles × {nt} steps: {name}", seconds, "limit", 0.5, at_most=1)
