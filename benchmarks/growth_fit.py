"""How often the intervals of the growth fits hold the truth: python -m benchmarks.growth_fit"""

import numpy as np

from sifield import growth

from .coverage import repeats, report


def main() -> None:
    runs, rng = repeats(__doc__, 200), np.random.default_rng(0)
    for family in ("gaussian", "inverse_gaussian"):
        model = growth.tumour(5, basis=growth.matched(family, 5))
        for outlines in (1, 10):
            print(f"tumour at t = 25, {family} basis, {outlines} outlines")
            data = (model.simulate([25], realisations=outlines, rng=rng) for _ in range(runs))
            fits = [growth.fit_tumour(radius, lag=25, local_lag=17)[0] for radius in data]
            for name, true in {"drift": 5, "alpha": 0.02, "beta": 0.033, "width": 0.19}.items():
                report(name, true, [getattr(fit, name) for fit in fits])

    def build(alpha: float, beta: float, lag: float) -> growth.Growth:
        return growth.pth_order(alpha, beta, lag=lag, duration=6, mean=30, harmonics=32)

    print("second-order model, one object at five times")
    truth = {"alpha": 4, "beta": 0.1, "lag": 1.5}
    data = build(**truth).simulate([2, 3, 4, 5, 6], nx=512, realisations=runs, rng=rng)
    guess = {"alpha": 2, "beta": 0.2, "lag": 1.8}
    likelihoods = [growth.fit_likelihood(build, radius, guess) for radius in data]
    for name, true in truth.items():
        report(name, true, [fit.parameters[name] for fit in likelihoods])


if __name__ == "__main__":
    main()
