from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sifield
from sifield import InputError, anisotropic

STABLE = sifield.Stable(1.6)


@given(
    st.floats(0.02, 0.6),
    st.floats(0.02, 0.6),
    st.floats(2, 1e4),
    st.sampled_from([STABLE, sifield.Poisson(jump=-0.4), sifield.Gamma(rate=6)]),
)
def test_by_width_both_power_laws_are_exact(tau_x, tau_t, ratio, basis):
    model = anisotropic(tau_x, tau_t, basis, scale_ratio=ratio, length=3, duration=0.2, mean=5)
    k = basis.kumulant
    share = (k(2.5) - k(2) - k(0.5)) / (k(2) - 2 * k(1))
    assert model.x_range == pytest.approx((3 / ratio, 3))
    assert model.t_range == pytest.approx((0.2 / ratio, 0.2))
    for dim, tau, ends in (("x", tau_x, model.x_range), ("t", tau_t, model.t_range)):
        lags = np.geomspace(*ends, 7)
        curve = model.two_point(**{f"d{dim}": lags}, orders=(2, 0.5))
        np.testing.assert_allclose(curve, (ends[1] / lags) ** (share * tau), rtol=1e-4)
        assert model.tau(2, 0.5, dim=dim) == pytest.approx(share * tau)
    assert model.moment(1) == pytest.approx(5)


@pytest.mark.parametrize(("basis", "alpha"), [(None, 2), (STABLE, 1.6), (sifield.Stable(1), 1)])
@pytest.mark.parametrize(("tau_x", "tau_t"), [(0.2, 0.3), (0.25, 0.15)])
def test_by_weight_is_exact_in_space_and_near_in_time(tau_x, tau_t, basis, alpha):
    model = anisotropic(tau_x, tau_t, basis, scale_ratio=2**14, length=2, by="weight")
    lags = np.geomspace(*model.x_range, 9)
    np.testing.assert_allclose(model.two_point(dx=lags), (2 / lags) ** tau_x, rtol=1e-5)

    low, high = model.t_range
    assert high > 20 * low
    lags = np.geomspace(low, high, 12)
    local = -np.diff(np.log(model.two_point(dt=lags))) / np.diff(np.log(lags))
    np.testing.assert_allclose(local, tau_t, rtol=0.05)
    if alpha == 2:
        middle = np.sqrt(lags[1:] * lags[:-1])
        law = tau_t * (1 - middle) ** ((tau_t / tau_x - 1) / 2)
        np.testing.assert_allclose(local[5:], law[5:], rtol=0.004)


def test_by_weight_with_equal_exponents_is_the_scaling_cone():
    points = [(0, 0), (0.05, 0.02), (-0.03, 0.1)]
    same = anisotropic(0.2, 0.2, STABLE, scale_ratio=64, by="weight")
    cone = sifield.multiscaling(0.2, STABLE, scale_ratio=64)
    assert same.correlator(points, [1, 2, 1]) == pytest.approx(cone.correlator(points, [1, 2, 1]))


def test_closed_forms_against_a_direct_integral(direct):
    def two_pieces(age):
        u = 1 - age
        return np.where(u > 1 / 4, 1 / 16 / u, np.clip(1 / 24 / u, 1 / 4, 1)) / 2

    small = 64 ** (-2 / 3)

    def flared(age):
        return np.minimum(small / (1 - age), 1) ** 1.5 / 2

    def weight(age, _):
        return np.where(1 - age > small, (1 - age) ** 0.25, small**0.25 / 1.5**0.5)

    for model, intensity, geometry in [
        (anisotropic(0.2, 0.3, scale_ratio=4), 0.3 * 16, (two_pieces, 1)),
        (anisotropic(0.2, 0.3, scale_ratio=64, by="weight"), 0.3 * 64, (flared, 1, weight)),
    ]:
        for point in [(0.3, 0), (0, 0.3), (0.1, 0.05)]:
            expected = intensity * direct(lambda h: h[0] * h[1], [(0, 0), point], *geometry)
            assert np.log(model.two_point(*point)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("by", "basis"), [("width", sifield.NIG(8, -2)), ("weight", STABLE)])
def test_simulation_against_closed_form(by, basis, agrees):
    model = anisotropic(0.15, 0.2, basis, scale_ratio=32, by=by)
    field = model.simulate(nx=160, nt=160, realisations=24, rng=1)
    assert (float(field.x[1]), float(field.t[1])) == (model.x_range[0], model._steps[1])
    agrees(model, field, [(0, 0), (1, 0), (4, 0), (0, 1), (0, 4), (2, 2)])


def test_stored_models_come_back_whole():
    model = anisotropic(0.2, 0.3, STABLE, by="weight")
    assert sifield.load_model(model.to_json()) == model
    sample = Path(__file__).parents[1] / "samples" / "anisotropic-1.json"
    assert sifield.load_model(sample).two_point(dt=1 / 32) == pytest.approx(32**0.3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tau_x": 0}, "tau_x must be positive"),
        ({"scale_ratio": 1}, "scale_ratio"),
        ({"by": "shear"}, "by must be"),
        ({"by": "weight", "basis": sifield.Gamma(rate=5)}, "Gaussian or stable"),
        ({"by": "weight", "tau_t": 0.8}, "less than an octave"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        anisotropic(**{"tau_x": 0.2, "tau_t": 0.3} | options)
