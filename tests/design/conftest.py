import numpy as np
import pytest

# A Fibonacci lattice fills the unit square evenly, and lines up with no edge of a set.
_COUNT, _STRIDE = 317811, 196418
_UP = (np.arange(_COUNT) + 0.5) / _COUNT
_ACROSS = (np.arange(_COUNT) * _STRIDE % _COUNT + 0.5) / _COUNT


@pytest.fixture(scope="session")
def direct():
    """∫ integrand(h₁, h₂, …) dx dt by brute force, from plain functions and no sifield code."""

    def integrate(integrand, points, half_width, depth, weight=None, speed=0.0):
        x, t = np.transpose(points)
        times = t.min() - depth + (depth + np.ptp(t)) * _UP
        ages = t[:, None] - times
        live = (ages > 0) & (ages < depth)
        ages = np.where(live, ages, depth / 2)
        axis, half = x[:, None] - speed * (t[:, None] - times), half_width(ages) * live
        left, right = (axis - half).min(axis=0), (axis + half).max(axis=0)
        offsets = left + (right - left) * _ACROSS - axis
        h = (np.abs(offsets) < half) * (1.0 if weight is None else weight(ages, offsets))
        return np.mean(integrand(h) * (right - left), axis=-1) * (depth + np.ptp(t))

    return integrate


@pytest.fixture(scope="session")
def agrees():
    """Check ε^½ of independent realisations against the model, at (Δx, Δt) in samples.

    Each correlator must lie within five standard errors, plus the error that the engine states,
    and a model with `power` more intense noise must be rejected.
    """

    def check(model, field, shifts, power=0.15):
        dx, dt = (float(field[dim][1]) if dim in field.dims else 0.0 for dim in "xt")
        shape = [field.sizes.get(dim, 1) for dim in ("realisation", "t", "x")]
        swings = np.sqrt(field.values).reshape(shape) / model.moment(0.5) - 1
        variance = model.two_point(orders=(0.5, 0.5)) - 1
        stated = 1.5 * field.attrs["covariance_error"] * variance

        def score(terms, expected, allowed):
            means = terms.mean(axis=(1, 2))
            return (abs(means.mean() - expected) - allowed) / means.std(ddof=1) * len(means) ** 0.5

        assert score(swings, 0, stated) < 5
        rejections = []
        for i, j in shifts:
            early = swings[:, : shape[1] - j, max(-i, 0) : shape[2] - max(i, 0)]
            terms = early * swings[:, j:, max(i, 0) : shape[2] - max(-i, 0)]
            exact = model.two_point(i * dx, j * dt, orders=(0.5, 0.5))
            assert score(terms, exact - 1, stated) < 5, (i, j)
            rejections.append(score(terms, exact ** (1 + power) - 1, stated))
        assert max(rejections) > 5

    return check
