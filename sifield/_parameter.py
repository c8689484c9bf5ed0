"""A fitted parameter with its uncertainty."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from ._errors import InputError, real


def normal_quantile(confidence: float) -> float:
    """The half-width, in standard errors, of a normal interval of that confidence."""
    if not 0 < real("confidence", confidence) < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence:g}")
    return NormalDist().inv_cdf((1 + confidence) / 2)


@dataclass(frozen=True, repr=False)
class Parameter:
    """A fitted parameter with its uncertainty.

    Attributes
    ----------
    value : float
        The estimate, or NaN where the data do not determine it.
    stderr : float
        Its standard error.
    interval : tuple of float
        The confidence interval, at 95% unless the fit was asked for another level.
    reason : str
        Why the estimate should not be trusted. Empty when it is `reliable`.

    Examples
    --------
    >>> Parameter.normal(2.0, 0.1)
    2 ± 0.1 [1.804, 2.196]
    >>> Parameter.unidentified("the frame is dry").reliable
    False
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    reason: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        object.__setattr__(self, "stderr", float(self.stderr))
        object.__setattr__(self, "interval", (float(self.interval[0]), float(self.interval[1])))
        if not self.reason and not (math.isfinite(self.value) and math.isfinite(self.stderr)):
            object.__setattr__(self, "reason", "the data do not determine it")

    @property
    def reliable(self) -> bool:
        """Whether the value and its interval can be trusted. If not, `reason` says why."""
        return not self.reason

    @classmethod
    def normal(
        cls, value: float, stderr: float, *, confidence: float = 0.95, reason: str = ""
    ) -> "Parameter":
        """An estimate with a symmetric interval."""
        reach = normal_quantile(confidence) * stderr
        return cls(value, stderr, (value - reach, value + reach), reason)

    @classmethod
    def lognormal(
        cls, value: float, stderr: float, *, confidence: float = 0.95, reason: str = ""
    ) -> "Parameter":
        """An estimate of a positive quantity, with an interval symmetric in its logarithm."""
        reach = normal_quantile(confidence) * stderr / value if value > 0 else math.nan
        factor = math.inf if reach > 700 else math.exp(reach)
        return cls(value, stderr, (value / factor, value * factor), reason)

    @classmethod
    def unidentified(cls, reason: str) -> "Parameter":
        """A parameter of which the data say nothing."""
        return cls(math.nan, math.nan, (math.nan, math.nan), reason)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        if math.isnan(self.value):
            return f"not identified: {self.reason}"
        low, high = self.interval
        text = f"{self.value:.4g} ± {self.stderr:.2g} [{low:.4g}, {high:.4g}]"
        return text if self.reliable else f"{text}, unreliable: {self.reason}"
