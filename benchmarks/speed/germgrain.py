"""One germ-grain step on 765 × 700 pixels, from the rain to the labelled result."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import ndimage

from sifield.germgrain import GermGrain

from .harness import Row, best_time


def rows(quick: bool) -> Iterator[Row]:
    shape = (60, 50) if quick else (765, 700)
    smooth = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 8)
    rain = 0.5 * np.exp(smooth / smooth.std())
    for name, fattening in {"threshold": {"fraction": 0.5}, "wind": {"wind": (4, 2)}}.items():
        work = partial(GermGrain(0.3, 8, 16, **fattening).simulate, rain, rng=1)
        yield Row(
            f"germ-grain step, {shape[0]} × {shape[1]}, fattened by the {name}",
            best_time(work),
            "limit",
            0.1,
            at_most=1,
            note="a quarter of the pixels wet; p = 0.3, lines of 8 pixels",
        )
