"""Fit a model to a record: its synthetic twin."""

from .result import Fit
from .shapes import Candidate
from .twin import fit

__all__ = ["Candidate", "Fit", "fit"]
