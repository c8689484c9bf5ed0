"""How often the intervals of `germgrain.fit` hold the truth: python -m benchmarks.germgrain_fit"""

import numpy as np
from scipy import ndimage

from sifield import germgrain

from .coverage import repeats, report

# p, mean length, variance of the length, share of pixels masked
CASES = [(0.02, 10, 25, 0), (0.05, 6, 4, 0), (0.05, 6, 4, 0.1), (0.3, 4, 2, 0), (0.1, 5, 0, 0)]


def main() -> None:
    pairs, rng = repeats(__doc__, 100), np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.standard_normal((160, 160)), 8)
    rain = 0.5 * np.exp(smooth / smooth.std())
    for *truth, masked in CASES:
        frames = germgrain.GermGrain(*truth).simulate(rain, realisations=pairs, rng=rng)
        before = np.where(rng.random(rain.shape) < masked, np.nan, rain)
        after = np.where(np.isnan(before), np.nan, 2.0 * frames.values[:, 1])
        fits = [germgrain.fit(before, frame, rng=rng) for frame in after]
        print(f"{masked:.0%} masked; model rejected {sum(f.agreement < 1e-4 for f in fits)} times")
        for name, true in zip(("p", "length", "length_variance"), truth, strict=True):
            report(name, true, [getattr(each, name) for each in fits])


if __name__ == "__main__":
    main()
