"""Non-stationary SI fields whose mean and variance follow given curves in time (BNS §4.5)."""

from ._build import from_moments, tweedie
from ._model import Dynamic

__all__ = ["Dynamic", "from_moments", "tweedie"]
