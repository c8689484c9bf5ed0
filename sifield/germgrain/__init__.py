"""Germ-grain rain areas: the wet set of one frame seeds the random lines that make the next."""

from ._fit import Fit, fit
from ._model import GermGrain
from ._sets import fatten, wet

__all__ = ["Fit", "GermGrain", "fatten", "fit", "wet"]
