"""Cox processes: points in space and time whose intensity is one of our random fields."""

from ._drivers import LogGaussian, ShotNoise
from ._estimate import pair_correlation
from ._process import Process
from ._scatter import scatter

__all__ = ["LogGaussian", "Process", "ShotNoise", "pair_correlation", "scatter"]
