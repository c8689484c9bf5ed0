"""From a velocity record to its spectrum, scales and surrogate dissipation."""

from .dissipation import dissipation

__all__ = ["dissipation"]
