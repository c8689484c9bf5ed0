"""How often the intervals of `germgrain.fit` hold the truth: python -m benchmarks.germgrain_fit"""

import argparse

import numpy as np
from scipy import ndimage

from sifield import germgrain

# p, mean length, variance of the length, share of pixels masked
CASES = [(0.02, 10, 25, 0), (0.05, 6, 4, 0), (0.05, 6, 4, 0.1), (0.3, 4, 2, 0), (0.1, 5, 0, 0)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=60, help="pairs of frames for each case")
    pairs = parser.parse_args().pairs
    rng = np.random.default_rng(0)
    smooth = ndimage.gaussian_filter(rng.standard_normal((160, 160)), 8)
    rain = 0.5 * np.exp(smooth / smooth.std())
    for *truth, masked in CASES:
        frames = germgrain.GermGrain(*truth).simulate(rain, realisations=pairs, rng=rng)
        before = np.where(rng.random(rain.shape) < masked, np.nan, rain)
        after = np.where(np.isnan(before), np.nan, 2.0 * frames.values[:, 1])
        fits = [germgrain.fit(before, frame, rng=rng) for frame in after]
        print(f"{masked:.0%} masked; model rejected {sum(f.agreement < 1e-4 for f in fits)} times")
        for name, true in zip(("p", "length", "length_variance"), truth, strict=True):
            found = [getattr(f, name) for f in fits]
            values = [e.value for e in found]
            print(
                f"  {name} = {true}: mean {np.mean(values):.4g}, scatter {np.std(values):.2g}, "
                f"stated error {np.mean([e.stderr for e in found]):.2g}, "
                f"covered {np.mean([e.interval[0] <= true <= e.interval[1] for e in found]):.0%}, "
                f"reliable {np.mean([e.reliable for e in found]):.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
