"""Lévy-based growth of star-shaped objects, after Jónsdóttir, Schmiegel and Jensen (JSJ)."""

from ._covariances import from_covariance, overlap_spectrum, pth_order
from ._examples import example, gompertz, matched, tumour
from ._likelihood import LikelihoodFit, fit_likelihood, log_likelihood
from ._model import Growth
from ._outlines import fourier, radial_function
from ._sector import Sector
from ._tumour_fit import TumourFit, fit_tumour

__all__ = [
    "Growth",
    "LikelihoodFit",
    "Sector",
    "TumourFit",
    "example",
    "fit_likelihood",
    "fit_tumour",
    "fourier",
    "from_covariance",
    "gompertz",
    "log_likelihood",
    "matched",
    "overlap_spectrum",
    "pth_order",
    "radial_function",
    "tumour",
]
