import dataclasses
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import sifield
from sifield import NIG, Ambit, Gamma, Gaussian, InverseGaussian, Poisson, SIField, Stable

# τ(1,2), τ(2,2), ξ(1,1,1), ξ(2,1,½), μ(½) and μ(4) at τ(2) = 0.2.
WORKED = [
    (Gaussian(), [0.4, 0.8, 0.2, 0.2, -0.025, 1.2]),
    (Stable(alpha=1.7), [0.356122, 0.649802, 0.156122, 0.151641, -0.030779, 1.049802]),
    (Stable(alpha=1), [0.275489, 0.4, 0.075489, 0.069341, -0.05, 0.8]),
    (NIG(alpha=10, beta=-2), [0.396977, 0.793954, 0.196977, 0.197726, -0.025431, 1.193954]),
    (Poisson(jump=math.log(2 / 3)), [0.333333, 0.555556, 0.133333, 0.122336, -0.030306, 0.955556]),
    (Gamma(rate=10), [0.453545, 1.039057, 0.253545, 0.272884, -0.022330, 1.439057]),
    (InverseGaussian(gamma=5), [0.429350, 0.925369, 0.229350, 0.238628, -0.023411, 1.325369]),
]
STABLE = sifield.multiscaling(0.2, Stable(alpha=1.7), scale_ratio=256, length=256, duration=256)


@pytest.mark.parametrize(("basis", "expected"), WORKED, ids=str)
def test_worked_exponents(basis, expected):
    m = sifield.multiscaling(tau2=0.2, basis=basis)
    values = [m.tau(1, 2), m.tau(2, 2), m.xi(1, 1, 1), m.xi(2, 1, 0.5), m.mu(0.5), m.mu(4)]
    assert values == pytest.approx(expected, abs=6e-7)


def test_exponents_take_arrays_of_orders():
    model, n = sifield.multiscaling(0.2), np.linspace(-2, 6, 9)
    assert model.mu(n) == pytest.approx(0.1 * n * (n - 1))
    assert model.tau(n[:, None], [1, 2]) == pytest.approx(0.2 * np.outer(n, [1, 2]))
    assert type(model.mu(3)) is type(model.tau(1, 2)) is float


def test_she_leveque():
    model = sifield.multiscaling(2 / 9, Poisson(jump=math.log(2 / 3)))
    assert [p / 3 - model.mu(p / 3) for p in (2, 6)] == pytest.approx([0.69594, 1.77778], abs=6e-6)


@pytest.mark.parametrize(
    ("points", "orders", "expected"),
    [
        ([(0, 0), (8, 0)], [1, 1], 2.0),
        ([(0, 0), (0, 8)], [1, 1], 2.0),
        ([(0, 0), (8, 8)], [1, 1], 1.2461),
        ([(0, 0), (3, 40)], [1, 2], 1.2996),
        ([(0, 0), (4, 0), (20, 0)], [2, 1, 0.5], 8.7721),
        ([(0, 0), (0, 4), (0, 20)], [2, 1, 0.5], 8.7721),
        ([(0, 0), (5, 2), (-3, 9)], [1, 1, 1], 2.8417),
    ],
)
def test_worked_correlators(points, orders, expected):
    assert STABLE.correlator(points=points, orders=orders) == pytest.approx(expected, abs=6e-5)


def test_worked_coarse_moments():
    values = STABLE.coarse_moment(2, [2, 16, 128])
    assert values == pytest.approx([3.26290, 2.36450, 1.58865], abs=6e-6)


@pytest.mark.parametrize("order", [2, 3])
def test_sampled_coarse_moment_is_the_mean_over_all_tuples_and_tends_to_the_continuous(order):
    tuples = itertools.combinations_with_replacement(range(4), order)
    total = sum(
        len(set(itertools.permutations(times)))
        * math.exp(STABLE.log_moment([(0, 1.5 * t) for t in times], [1] * order))
        for times in tuples
    )
    assert STABLE.coarse_moment(order, 6, step=1.5) == pytest.approx(total / 4**order)
    fine = STABLE.coarse_moment(order, 6, step=0.002)
    assert STABLE.coarse_moment(order, 6) == pytest.approx(fine, rel=1e-5)


@given(
    st.lists(st.floats(1, 60), min_size=1, max_size=4),
    st.lists(st.floats(0.1, 2), min_size=5, max_size=5),
    st.booleans(),
)
def test_correlators_on_a_line_obey_the_fusion_rules(gaps, orders, in_time):
    places = np.r_[0, np.cumsum(gaps)]
    expected = math.prod(
        (256 / (places[j] - places[i])) ** STABLE.xi(*orders[i : j + 1])
        for i, j in itertools.combinations(range(places.size), 2)
    )
    points = [(0, p) if in_time else (p, 0) for p in places]
    assert STABLE.correlator(points, orders[: places.size]) == pytest.approx(expected, rel=1e-8)


@given(st.floats(-300, 300), st.floats(-300, 300), st.sampled_from([0.0, 0.7]))
def test_two_point_agrees_with_the_general_correlator(dx, dt, speed):
    model = dataclasses.replace(STABLE, speed=speed)
    for x, t in ((dx, dt), (dx / 30, dt / 30), (dx, 0), (0, dt)):
        expected = model.correlator([(0, 0), (x, t)], [2, 0.5])
        assert model.two_point(x, t, (2, 0.5)) == pytest.approx(expected, rel=2e-6)


def test_one_point_moments_and_units():
    model = sifield.multiscaling(0.15, Gamma(10), scale_ratio=50, length=3, duration=1e-4, mean=7)
    assert model.moment(1) == pytest.approx(7)
    assert model.moment(-2.5) == pytest.approx(7**-2.5 * (50 * math.e) ** model.mu(-2.5))
    assert model.two_point(dx=0.3) == pytest.approx(model.two_point(dt=1e-5))
    assert model.two_point(dx=0.3) == pytest.approx(10**0.15)


def test_critical_order():
    assert sifield.multiscaling(0.2).critical_order == pytest.approx(6)
    assert sifield.multiscaling(0.2, Poisson(-0.4)).critical_order == math.inf
    assert sifield.multiscaling(0.01, NIG(2.5, -2)).critical_order == pytest.approx(4.5)


def test_a_weighted_sheared_moment_matches_a_direct_integral():
    basis, speed = Gamma(rate=6, shape=2), 0.4

    def h(age, offset):
        return math.exp(-age) * (1 + offset) if 0 < age < 2 and abs(offset) < 0.2 + age / 4 else 0

    def across(s):
        ages = -s, 0.5 - s
        axes = -speed * ages[0], 0.3 - speed * ages[1]
        edges = [c + k * (0.2 + a / 4) for c, a in zip(axes, ages, strict=True) for k in (-1, 1)]

        def k(x):
            return -2 * math.log(1 - (h(ages[0], x - axes[0]) + 2 * h(ages[1], x - axes[1])) / 6)

        return integrate.quad(k, min(edges), max(edges), points=edges)[0]

    expected = integrate.quad(across, -2, 0.5, points=[-1.5, 0], epsabs=1e-8)[0]
    ambit = Ambit(lambda age: 0.2 + age / 4, depth=2, speed=speed)
    model = SIField(basis, ambit, lambda age, offset: np.exp(-age) * (1 + offset))
    assert model.log_moment([(0, 0), (0.3, 0.5)], [1, 2]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("half_width", "depth", "volume"),
    [
        (lambda age: 1.0 if age < 0.3 else 2.0, 1, 3.4),
        (np.sqrt, 4, 32 / 3),
        (lambda age: np.exp(-age), math.inf, 2),
        (lambda age: 1 + 50 * (abs(age - 0.4003) < 1e-3), 1, 2.2),
    ],
)
def test_a_users_function_is_tabulated_faithfully(half_width, depth, volume):
    assert Ambit(half_width, depth).volume == pytest.approx(volume, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sifield.multiscaling(0), "tau2 must be positive"),
        (lambda: sifield.multiscaling(math.nan), "tau2 must be a finite number"),
        (lambda: sifield.multiscaling(0.2, scale_ratio=1), "scale_ratio must be above 1"),
        (lambda: sifield.multiscaling(0.2, mean=-1), "mean must be positive"),
        (lambda: sifield.multiscaling(0.2, "stable"), "must be a Lévy basis"),
        (lambda: sifield.multiscaling(0.2, Gamma(1.5)), "order 2 does not exist"),
        (lambda: sifield.multiscaling(0.2, NIG(2.5, -2)).mu(5), "order 5 does not exist"),
        (lambda: STABLE.moment(-1), "order -1 does not exist"),
        (lambda: STABLE.correlator([(0, 0)], [1, 1]), "1 points need 1 orders"),
        (lambda: STABLE.xi(1), "two or more"),
        (lambda: Ambit(lambda age: 1 / age, 1), "infinite area"),
        (lambda: Ambit(lambda age: 1 / (1 - age), 1), "infinite area"),
        (lambda: Ambit(1.0, math.inf), "infinite area"),
        (lambda: Ambit(lambda age: age**-0.5, 1), "without bound"),
        (lambda: Ambit(lambda age: 1 - age, 2), "negative"),
        (lambda: SIField(Stable(1.5), Ambit.box(1, 1), lambda age: age - 0.5), "domain of K"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sifield.InputError, match=message):
        call()
