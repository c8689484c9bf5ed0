import numpy as np
import pytest

import sifield
from sifield import InputError, growth
from sifield.growth import Growth, Sector


@pytest.mark.parametrize("form", ["radius", "rate"])
@pytest.mark.parametrize(
    "sector",
    [
        Sector(2, weight=lambda offset, age: np.exp(np.cos(offset) * (1 - age))),
        Sector(lambda t: t / 2, lambda age: 0.2 + 0.4 * age, weight={0: 1, 4: 2}),
        Sector(2, lambda s: 1 + s / 4, weight=lambda offset: 1 - offset / 4),
    ],
)
def test_proposition_7_sums_to_the_covariance(sector, form):
    model = Growth(sifield.Gaussian(variance=2), sector, duration=4, form=form, control=lambda s: s)
    orders = np.arange(12 if sector.half_width == np.pi else 30 if form == "rate" else 80)
    tau = model.spectrum([3, 4], orders).values[:, 0, 1]
    series = tau[0] + tau @ np.cos(0.35 * orders)
    assert series == pytest.approx(model.covariance(3, 4, 0, 0.35), rel=3e-3)


def test_fourier_coefficients_have_the_covariances_of_the_spectrum():
    model = Growth(sifield.Gamma(), Sector(2, 0.7), duration=4)
    found = growth.fourier(model.simulate([3, 4], nx=128, realisations=4000, rng=1), [0, 2])
    found -= found.mean("realisation")
    tau = model.spectrum([3, 4], [0, 2]).values[:, 0, 1]
    a, b = found["cosine"].values, found["sine"].values
    for products, expected in [
        (a[:, 0, 0] * a[:, 1, 0], 8 * tau[0]),  # The paper has τ₀ here.
        (a[:, 0, 1] * a[:, 1, 1], tau[1]),
        (b[:, 0, 1] * b[:, 1, 1], tau[1]),
        (a[:, 0, 1] * b[:, 1, 1], 0),
    ]:
        assert abs(products.mean() - expected) < 4 * products.std() / np.sqrt(4000)


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        (lambda s: 2 * np.exp(-0.7 * s), (np.exp(0.7 - 0.14) - np.exp(0.14)) / np.expm1(0.7)),
        (lambda s: 2 * s**2, (3**3 - 2.4**3) / np.sqrt((3**3 - 2**3) * (3.4**3 - 2.4**3))),
    ],
)
def test_corollary_9_and_the_correlations_of_example_10(control, expected):
    model = growth.pth_order(2, 0.1, lag=1, duration=4, control=control, harmonics=20)
    k = np.arange(2, 21)
    power = 1 / (2 + 0.1 * (k**4 - 16))
    around = power @ np.cos(0.5 * k) / power.sum()
    assert model.covariance(3) == pytest.approx(power.sum())
    assert model.correlation(3, 3.4) == pytest.approx(expected)
    assert model.correlation(3, 3.4, 0, 0.5) == pytest.approx(expected * around)


def test_the_pth_order_model_may_change_with_time():
    model = growth.pth_order({0: 1, 5: 6}, 0.2, p=1, lag=2, duration=5, mean=30, harmonics=30)
    power = 1 / (4.3 + 0.2 * (np.arange(2, 31) ** 2 - 4))
    assert model.spectrum([3.3], range(2, 31)).values.ravel() == pytest.approx(power, 1e-3)
    radius = model.simulate([3.3], nx=64, realisations=2000, rng=1)
    seen = (growth.fourier(radius, range(2, 31))["sine"] ** 2).mean(["realisation", "t"])
    assert np.abs(seen / power - 1).max() < 4 * np.sqrt(2 / 2000)


def test_a_prescribed_covariance_is_met():
    def target(t, angle):
        return (1 + t) * (np.exp(2 * np.cos(angle)) - 2)

    model = growth.from_covariance(target, lag=lambda t: t / 2, duration=5, basis=sifield.Gamma(3))
    angle = np.array([0, 1, 3])
    assert model.covariance(4, angle2=angle) == pytest.approx(target(4, angle), 1e-3)
    listed = growth.from_covariance([0.5, 0, 3], lag=1, duration=5)
    assert listed.covariance(4, angle2=angle) == pytest.approx(1 + 3 * np.cos(2 * angle))
    with pytest.raises(InputError, match="not a covariance on the circle"):
        growth.from_covariance(lambda angle: 1 - np.cos(angle), lag=1, duration=5)


def test_proposition_11_matches_the_overlap_itself():
    gamma = [3.0, 0.7, 0.1, 0.05]
    theta = np.linspace(-np.pi, np.pi, 1000, endpoint=False)
    height = np.cos(np.outer(theta, range(4))) @ gamma
    height -= height[0]
    overlap = [2 * np.pi * np.minimum(height, np.roll(height, i)).mean() for i in range(1000)]
    series = np.fft.rfft(overlap).real[:6] / 1000 * [1, 2, 2, 2, 2, 2]
    assert growth.overlap_spectrum(gamma, range(6)) == pytest.approx(series, abs=1e-4)
    with pytest.raises(InputError, match="fall"):
        growth.overlap_spectrum([3, -0.7], [0])


def test_example_12_as_a_model():
    sector = Sector(1.4, lambda age: np.arccos(1 - age / 0.7))
    model = Growth(sifield.Gaussian(), sector, duration=3.7, mean=50)
    expected = growth.overlap_spectrum([3, 0.7], range(4))
    assert model.spectrum([3.7], range(4)).values.ravel() * [2, 1, 1, 1] == pytest.approx(expected)
    radius = model.simulate([3.7], nx=64, realisations=2000, rng=1)
    seen = (growth.fourier(radius, [1, 2, 3])["cosine"] ** 2).mean(["realisation", "t"])
    assert np.abs(seen / expected[1:] - 1).max() < 4 * np.sqrt(2 / 2000)
