"""OU∧ fields: Lévy noise summed over a widening set of the past, forgotten at a given rate."""

from ._field import OUField, Superposition, wedge
from ._fit import Fit, fit
from ._integrated import Integrated
from ._laws import Law
from ._rates import GammaRates, RateMap

__all__ = [
    "Fit",
    "GammaRates",
    "Integrated",
    "Law",
    "OUField",
    "RateMap",
    "Superposition",
    "fit",
    "wedge",
]
