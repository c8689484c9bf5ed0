"""Lévy bases: the noise that is summed over an ambit set."""

from .basis import Basis
from .families import NIG, Gamma, Gaussian, InverseGaussian, Poisson, Stable, TemperedStable

__all__ = [
    "NIG",
    "Basis",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "Poisson",
    "Stable",
    "TemperedStable",
]
