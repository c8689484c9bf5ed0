"""How often the intervals of `ou.fit` hold the truth: python -m benchmarks.ou_fit"""

import numpy as np

import sifield
from sifield import ou

from .coverage import repeats, report

RATE, SPEED = 0.8, 1.5
GAUSSIAN = sifield.Gaussian(mean=2.0)
# The steps are in units of the correlation's own scales, 1/λ and speed/λ.
CASES = {
    "Gaussian plane, 60 × 60 correlation lengths": (GAUSSIAN, {"nx": 200, "nt": 200}, 0.3),
    "gamma plane, 60 × 60": (sifield.Gamma(), {"nx": 200, "nt": 200}, 0.3),
    "rare Poisson jumps, 60 × 60": (sifield.Poisson(intensity=0.1), {"nx": 200, "nt": 200}, 0.3),
    "Gaussian plane, 26 × 26, finely sampled": (GAUSSIAN, {"nx": 260, "nt": 260}, 0.1),
    "Gaussian series, 300": (GAUSSIAN, {"nt": 1000}, 0.3),
    "Gaussian cone, 24 × 24 × 24": (GAUSSIAN, {"nx": 40, "ny": 40, "nt": 40}, 0.6),
    "Gaussian plane, 6 × 6": (GAUSSIAN, {"nx": 60, "nt": 60}, 0.1),
}


def main() -> None:
    fits, rng = repeats(__doc__, 200), np.random.default_rng(0)
    for name, (basis, sizes, step) in CASES.items():
        field = ou.wedge(basis, RATE, SPEED, dimension=1 + ("ny" in sizes))
        steps = {"dt": step / RATE, "dx": step * SPEED / RATE}
        found = [ou.fit(field.simulate(**sizes, **steps, rng=rng, workers=1)) for _ in range(fits)]
        print(name)
        report("rate", RATE, [each.rate for each in found])
        if "nx" in sizes:
            report("speed", SPEED, [each.speed for each in found])


if __name__ == "__main__":
    main()
