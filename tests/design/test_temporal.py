import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import sifield
from sifield import InputError, temporal


def test_schmitt_against_a_direct_integral():
    model = temporal.schmitt(0.25, scale_ratio=100, duration=2, mean=3)

    def covariance(lag):
        """In units of the small scale, with u = 1 + age."""
        return 0.25 * quad(lambda u: (u * (u + lag)) ** -0.5, 1, max(100 - lag, 1))[0]

    for lag in (0, 0.5, 3, 40, 98, 120):
        assert math.log(model.two_point(dt=lag / 50)) == pytest.approx(covariance(lag), abs=1e-6)
        slope = (covariance(lag * 0.9999) - covariance(lag * 1.0001)) / 2e-4
        assert model.local_exponent(lag / 50) == pytest.approx(slope, abs=1e-5)
    assert model.moment(2) == pytest.approx(9 * 100**0.25)


def test_muzy_bacry_against_an_integral_over_time_and_scale():
    basis = sifield.Poisson(jump=-0.4)
    model = temporal.muzy_bacry(0.2, basis, scale_ratio=50, duration=2)
    times, orders = np.array([0, 0.01, 0.3, 0.9]), np.array([1, 2, 0.5, 1])

    def k(theta):
        return 0.2 * np.expm1(-0.4 * theta) / np.expm1(-0.4) ** 2

    def across(scale):
        half = min(scale, 2) / 2
        edges = np.sort(np.r_[times - half, times + half])
        powers = orders * (np.abs((edges[1:, None] + edges[:-1, None]) / 2 - times) < half)
        return (k(powers.sum(axis=1)) - k(powers).sum(axis=1)) @ np.diff(edges)

    kinks = [gap for gap in np.ravel(times - times[:, None]) if gap > 0.04]
    expected = quad(lambda s: across(s) / s**2, 0.04, 2, points=kinks)[0] + across(2) / 2
    points = [(0, t) for t in times]
    assert math.log(model.correlator(points, orders)) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        temporal.schmitt(0.2, scale_ratio=32, duration=4),
        temporal.muzy_bacry(0.2, sifield.Stable(1.5), scale_ratio=32, duration=4),
    ],
)
def test_simulation_against_closed_form(model, agrees):
    series = model.simulate(nt=20_000, realisations=24, rng=1)
    assert float(series.t[1]) == 1 / 8
    agrees(model, series, [(0, lag) for lag in (0, 1, 4, 16, 33)])


def test_schmitt_is_stored_by_its_parameters():
    sample = Path(__file__).parents[1] / "samples" / "schmitt-1.json"
    assert sifield.load_model(sample) == temporal.schmitt(0.2, scale_ratio=64, mean=2)


@pytest.mark.parametrize("make", [temporal.schmitt, temporal.muzy_bacry])
def test_bad_input_is_refused(make):
    with pytest.raises(InputError, match="tau2 must be positive"):
        make(0)
    with pytest.raises(InputError, match="scale_ratio must be above 1"):
        make(0.2, scale_ratio=1)
