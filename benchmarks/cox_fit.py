"""How often two errors of `cox.pair_correlation` hold the truth: python -m benchmarks.cox_fit"""

import numpy as np

import sifield
from sifield import cox, ou

from .coverage import repeats

GAMMA = ou.wedge(sifield.Gamma(), rate=1.0, speed=1.0)
LOGARITHM = cox.LogGaussian(ou.wedge(sifield.Gaussian(), rate=1.0, speed=1.0))
# The cells are a tenth of a correlation length each way.
CASES = {
    "gamma OU∧, 20 × 200 correlation lengths": (GAMMA, {"nx": 200, "nt": 2000}),
    "log-Gaussian, 20 × 200": (LOGARITHM, {"nx": 200, "nt": 2000}),
    "gamma OU∧, 16 patterns of 15 × 15": (GAMMA, {"nx": 150, "nt": 150, "realisations": 16}),
    "gamma OU∧, 40 × 40": (GAMMA, {"nx": 400, "nt": 400}),
    "gamma OU∧, 15 × 15": (GAMMA, {"nx": 150, "nt": 150}),
}


def main() -> None:
    fits, rng = repeats(__doc__, 200), np.random.default_rng(0)
    bins = {"dx": [0, 0.5, 1, 2], "dt": [0, 0.5, 1]}
    for name, (field, sizes) in CASES.items():
        process = cox.Process(field, scale=2.0)
        patterns = (process.simulate(**sizes, rng=rng, workers=1) for _ in range(fits))
        found = [cox.pair_correlation(points, **bins, workers=1) for points in patterns]
        truth = process.expected(found[0]).values
        values, errors, reliable, intensity, intensity_errors = (
            np.array([each[key].values for each in found])
            for key in ("pair_correlation", "stderr", "reliable", "intensity", "intensity_stderr")
        )
        held = np.abs(values - truth) < 2 * errors
        print(
            f"{name}: bias of g {np.mean(values / truth) - 1:+.1%}, g covered {held.mean():.0%}, "
            f"reliable {reliable.mean():.0%}, intensity covered "
            f"{np.mean(np.abs(intensity - process.intensity()) < 2 * intensity_errors):.0%}",
            flush=True,
        )


if __name__ == "__main__":
    main()
