"""Fit a model to a record: its synthetic twin."""

from .result import Fit
from .twin import fit

__all__ = ["Fit", "fit"]
