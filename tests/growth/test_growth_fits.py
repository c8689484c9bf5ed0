import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sifield
from sifield import InputError, growth
from sifield.growth import Growth, Sector


def outline(radius, centre=0j):
    z = centre + radius.values * np.exp(1j * radius["angle"].values)
    return np.c_[z.real, z.imag]


@given(st.integers(0, 499), st.sampled_from([1, -1]), st.floats(1e-6, 1e6))
def test_an_ellipse_has_its_radial_function_however_it_is_listed(first, way, size):
    u = np.roll(np.linspace(0, 2 * np.pi, 500, endpoint=False), first)[::way]
    radius = growth.radial_function(size * np.c_[7 + 2 * np.cos(u), np.sin(u) - 3], nx=36)
    expected = 2 / np.hypot(np.cos(radius["angle"]), 2 * np.sin(radius["angle"]))
    assert np.allclose(radius / size, expected, rtol=1e-4)


def test_simulated_outlines_come_back_from_their_points():
    radius = growth.example(5).simulate(nx=200, rng=1)
    outlines = [outline(each, 3 + 4j) for each in radius]
    back = growth.radial_function(outlines, radius["t"], centre=(3, 4), nx=200)
    assert np.allclose(back, radius) and back.dims == ("t", "angle")


def test_a_centre_is_found_where_the_centroid_will_not_do():
    corner = [(0, 0), (9, 0), (9, 1), (1, 1), (1, 9), (0, 9)]
    assert growth.radial_function(corner).attrs["centre"] == pytest.approx([0.5, 0.5])


def test_outlines_that_are_not_star_shaped_are_refused():
    cup = [(0, 0), (5, 0), (5, 4), (4, 4), (4, 1), (1, 1), (1, 4), (0, 4)]
    with pytest.raises(InputError, match="not star-shaped"):
        growth.radial_function(cup)
    hook = [(1, -1), (1, 0.1), (1.1, 0.05), (1, 1), (-1, 1), (-1, -1)]
    with pytest.raises(InputError, match=r"not star-shaped .* turns back by 0.054"):
        growth.radial_function(hook, centre=(0, 0))
    radius = growth.radial_function(hook, centre=(0, 0), tolerance=0.06)
    assert radius.sel(angle=0.07, method="nearest") > 1.09


def assert_recovered(estimate, truth, precision):
    assert estimate.reliable, estimate
    assert abs(estimate.value - truth) < 3.5 * estimate.stderr < 3.5 * precision * abs(truth)


@pytest.mark.parametrize("basis", [None, growth.matched("inverse_gaussian", 5)])
def test_moments_recover_table_2(basis):
    radius = growth.tumour(5.0, basis=basis).simulate([25, 55], nx=400, realisations=60, rng=1)
    fits = growth.fit_tumour(radius, lag={25: 25, 55: 18}, local_lag={25: 17, 55: 4})
    for found, truth in zip(fits, [(0.02, 0.033, 0.19), (0.01, 0.067, 0.23)], strict=True):
        assert_recovered(found.drift, 5.0, 0.001)
        assert_recovered(found.alpha, truth[0], 0.1)
        assert_recovered(found.beta, truth[1], 0.05)
        assert_recovered(found.width, truth[2], 0.05)
        variance = found.global_variance.value + found.local_variance.value
        assert found.model.covariance(found.t, log=True) == pytest.approx(variance)


def test_the_tumour_fit_says_what_it_cannot_tell():
    radius = growth.tumour(5.0).simulate([25], realisations=10, rng=1)
    (found,) = growth.fit_tumour(radius)
    assert found.width.reliable and math.isnan(found.alpha.value) and "lag" in found.beta.reason
    (found,) = growth.fit_tumour(growth.radial_function(outline(radius[0, 0])))
    assert "centre" in found.global_variance.reason
    (found,) = growth.fit_tumour(np.full(100, 3.0))
    assert "no fluctuations" in found.width.reason
    other = growth.pth_order(1, 0.1, lag=1, duration=2, mean=50).simulate([2], rng=1)
    assert not growth.fit_tumour(other)[0].width.reliable


def test_the_likelihood_is_a_product_of_normal_densities():
    model = growth.from_covariance([0.5, 1, 2], lag=2, duration=5, mean={0: 20, 5: 30})
    radius = model.simulate([3, 4], nx=16, rng=1)
    found, in_time = growth.fourier(radius), np.array([[1, 0.5], [0.5, 1]])
    expected = stats.multivariate_normal([52, 56], 4 * in_time).logpdf(found["cosine"][:, 0])
    for name in ("cosine", "sine"):
        expected += stats.multivariate_normal([0, 0], 2 * in_time).logpdf(found[name][:, 2])
    assert growth.log_likelihood(model, radius, orders=[0, 2]) == pytest.approx(expected)
    with pytest.raises(InputError, match="order 3 no variance"):
        growth.log_likelihood(model, radius, orders=[2, 3])


def test_maximum_likelihood_recovers_a_pth_order_rate():
    def build(alpha, beta, lag, speed):
        options = {"duration": 6, "form": "rate", "initial": 50, "harmonics": 12}
        return growth.pth_order(alpha, beta, lag=lag, drift=speed, **options)

    truth = {"alpha": 4, "beta": 0.1, "lag": 1.5, "speed": -2}
    radius = build(**truth).simulate([2, 3, 4, 5, 6], nx=64, realisations=30, rng=1)
    guess = {"alpha": 1, "beta": 1, "lag": 2.5, "speed": -1}
    with pytest.raises(InputError, match="order 0"):
        growth.fit_likelihood(build, radius, guess, orders=range(13))
    found = growth.fit_likelihood(build, radius, guess, orders=range(2, 13))
    for name, precision in [("alpha", 0.15), ("beta", 0.05), ("lag", 0.05)]:
        assert_recovered(found.parameters[name], truth[name], precision)
    assert math.isnan(found.parameters["speed"].value)


def test_the_likelihood_tells_apart_only_what_the_data_do():
    def build(a, b, drift):
        sector = Sector(1, 0.5, weight=a * b)
        return Growth(sifield.Gaussian(), sector, duration=2, form="log_radius", drift=drift)

    radius = build(0.2, 0.5, -1).simulate([2], nx=256, realisations=40, rng=1)
    found = growth.fit_likelihood(build, radius, {"a": 1, "b": 1, "drift": -3}, orders=range(5))
    assert "jointly" in found.parameters["a"].reason and "jointly" in found.parameters["b"].reason
    assert_recovered(found.parameters["drift"], -1, 0.02)
