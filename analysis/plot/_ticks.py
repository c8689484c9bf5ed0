"""Ticks for logarithmic axes."""

from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter


def plain_ticks(axis: Axis, span: float) -> None:
    """Ordinary numbers on an axis whose ends are a factor `span` apart, however small that is."""
    subs = (1, 2, 5) if span < 100 else (1,)
    even = MaxNLocator(6, steps=[1, 2, 5, 10])
    axis.set_major_locator(even if span < 6 else LogLocator(subs=subs))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())
