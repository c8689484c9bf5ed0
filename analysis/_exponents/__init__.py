"""Scaling exponents with intervals that need no model."""

from .blocking import BLOCKS
from .estimate import Estimate, fit_curve
from .estimators import mu, tau, xi
from .fusion import fusion_rules
from .jackknife import Jackknifed
from .plan import Plan, checked_range
from .scaling import Scaling, find_scaling
from .spectrum import singularity_spectrum
from .survey import Survey, survey

__all__ = [
    "BLOCKS",
    "Estimate",
    "Jackknifed",
    "Plan",
    "Scaling",
    "Survey",
    "checked_range",
    "find_scaling",
    "fit_curve",
    "fusion_rules",
    "mu",
    "singularity_spectrum",
    "survey",
    "tau",
    "xi",
]
