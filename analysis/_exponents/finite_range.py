"""What the small scales add to coarse-grained moments.

Pairs of points closer than the small scale do not follow the power law, and they make up a
share ∝ 1/l of the pairs in a window of length l. So Mₙ(l) ≈ a·l^(−μ)·(1 + b·l^(τ−1)), where τ is
τ(1,1). Near the small scale the next term, ∝ l^(τ−2), matters too.
"""

import numpy as np
from scipy.special import zeta

# The form holds for τ below one. A record with no scaling can give any slope.
_TAU_LIMITS = (0.0, 0.7)


def sampling_term(scales: np.ndarray, tau: float, order: float) -> np.ndarray:
    """What ln Mₙ gains, beyond the fitted term, from being a sum over samples and no integral.

    It is the next term of the Euler–Maclaurin series of M₂, once for each pair of factors.
    """
    tau = float(np.clip(tau, *_TAU_LIMITS))
    pair = -(1 - tau) * (2 - tau) * (zeta(tau - 1) * scales**tau + 1 / 12) / scales**2.0
    return order * (order - 1) / 2 * pair


def correction_terms(
    scales: np.ndarray, log_second: np.ndarray, used: np.ndarray, tau: float, second_term: bool
) -> np.ndarray:
    """Curves (scale, term) of which some multiple is added to ln Mₙ, at every order n.

    Their shape comes from ln M₂ over the scales `used`, for which the form is exact. Each order
    then takes its own multiple, which keeps its fit linear.
    """
    ratio = scales / scales[used][0]
    powers = ratio[:, None] ** (np.clip(tau, *_TAU_LIMITS) - np.arange(1, 2 + second_term))
    line = np.stack([np.ones(len(scales)), np.log(ratio)], axis=1)
    sizes = np.zeros(powers.shape[1])
    for _ in range(20):  # Gauss–Newton. The factor is kept positive over the range.
        factor = 1 + powers[used] @ sizes
        design = np.hstack([line[used], powers[used] / factor[:, None]])
        step = np.linalg.lstsq(design, log_second[used] - np.log(factor), rcond=None)[0][2:]
        while (factor + powers[used] @ step < factor / 2).any():
            step /= 2
        sizes += step
        if np.abs(step).max() < 1e-10 or np.abs(sizes).max() > 100:
            break
    # Under `sizes` these add up to ln(factor), and they stay distinct where the sizes vanish.
    excess = powers @ sizes
    with np.errstate(all="ignore"):
        return powers * np.where(excess == 0, 1, np.log1p(excess) / excess)[:, None]
