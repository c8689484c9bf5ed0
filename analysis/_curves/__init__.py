"""Correlators, coarse-grained moments and structure functions, in one pass over any record."""

from .arguments import default_lags, log_lags
from .moments import Coarse, Increments
from .products import NPoint, TwoPoint
from .record import Record, as_record
from .scan import Mapped, Measure, scan, scan_kept
from .sums import Sums
from .tiles import Tile

__all__ = [
    "Coarse",
    "Increments",
    "Mapped",
    "Measure",
    "NPoint",
    "Record",
    "Sums",
    "Tile",
    "TwoPoint",
    "as_record",
    "default_lags",
    "log_lags",
    "scan",
    "scan_kept",
]
