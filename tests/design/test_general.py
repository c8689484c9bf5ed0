"""Every kind of set and weight: closed form against a direct integral, and against simulation."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import sifield
from sifield import Ambit, InputError, SIField


def kumulant(theta):
    return 0.1 * theta + 0.1 * theta**2 + 3 * np.expm1(-0.3 * theta)


BASIS = sifield.Gaussian(mean=0.1, variance=0.2) + sifield.Poisson(jump=-0.3, intensity=3)


def cone(age, taper=0.0, base=1.0):
    """Length 2, duration 1 and scale ratio 4."""
    u = 1 - age
    flared = np.where(u < 0.25, base + (1 - base) * 4 * u, 0.25 / u)
    return np.where(age < taper, 0.25 / (1 - taper) * age / (taper or 1), flared)


def waisted(age):
    return 0.4 + 0.3 * np.cos(7 * age)


def flat(age):
    return 0.5 + 0 * age


TABLE = [0, 0.3, 0.3, 0.7, 1], [0.1, 0.2, 0.5, 0.6, 0.3]


@dataclass
class Case:
    ambit: Ambit
    half_width: object
    weight: object = None
    by_offset: bool = False

    @property
    def model(self):
        if self.weight is None or self.by_offset:
            return SIField(BASIS, self.ambit, self.weight)
        return SIField(BASIS, self.ambit, lambda age: self.weight(age, None))

    @property
    def geometry(self):
        return self.half_width, 1.0, self.weight, self.ambit.speed


CASES = {
    "tapered": Case(Ambit.cone(2, 1, 4, taper=0.3, base=1.4), lambda age: cone(age, 0.3, 1.4)),
    "linear": Case(Ambit.linear(0.8, 1), lambda age: 0.8 * age),
    "box": Case(Ambit.box(1, 1), flat),
    "table": Case(Ambit.from_table(*TABLE), lambda age: np.interp(age, *TABLE)),
    "own": Case(Ambit(half_width=waisted, depth=1), waisted),
    "narrowing": Case(Ambit(lambda age: math.exp(-2 * age), 1), lambda age: np.exp(-2 * age)),
    "sheared": Case(Ambit.cone(2, 1, 4, speed=1.5), cone),
    "age": Case(Ambit.linear(0.8, 1), lambda age: 0.8 * age, lambda age, _: 2 - 1.5 * age),
    "signed": Case(Ambit(waisted, 1, speed=-1), waisted, lambda age, _: 1.5 * np.cos(3 * age)),
    "offset": Case(
        Ambit.box(1, 1, speed=0.5), flat, lambda age, offset: 1.5 - age + offset, by_offset=True
    ),
}
PATTERNS = [
    ([(0, 0), (0.3, 0)], [1, 1]),
    ([(0, 0), (0, 0.25)], [1, 2]),
    ([(0, 0), (-0.2, 0.15)], [2, -0.5]),
    ([(0.1, 0.3), (0, 0), (0.25, 0.1), (0.3, 0.35)], [1, 0.5, 2, 1]),
]


@pytest.mark.parametrize("name", CASES)
def test_closed_forms_against_a_direct_integral(name, direct):
    case = CASES[name]
    model = case.model
    volume = direct(lambda h: h[0], [(0, 0)], case.half_width, 1.0)
    assert case.ambit.volume == pytest.approx(volume, rel=1e-4)
    for points, orders in PATTERNS:
        powers = np.array(orders)[:, None]

        def parts(h, powers=powers):
            joint = kumulant((powers * h).sum(axis=0))
            return np.array([joint, kumulant(powers * h).sum(axis=0), h.all(axis=0)])

        joint, single, common = direct(parts, points, *case.geometry)
        excess = joint - single
        assert model.log_moment(points, orders) == pytest.approx(joint, abs=1e-3)
        assert math.log(model.correlator(points, orders)) == pytest.approx(excess, abs=1e-3)
        assert case.ambit.overlap(points) == pytest.approx(common, abs=5e-4)
        if len(points) == 2:
            assert math.log(model.two_point(*points[1], orders)) == pytest.approx(excess, abs=1e-3)


GRIDS = {
    "plane": ({"nx": 64, "nt": 64}, [(0, 0), (1, 0), (0, 1), (1, 1), (-1, 1), (2, 2), (9, 0)]),
    "cut": ({"nx": 2000}, [(0, 0), (1, 0), (2, 0), (4, 0)]),
    "series": ({"nt": 2000}, [(0, 0), (0, 1), (0, 2), (0, 4)]),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("name", "method"),
    [(name, "lattice") for name in CASES]
    + [(name, "continuum") for name, case in CASES.items() if not case.by_offset],
)
def test_simulation_against_closed_form(name, method, grid, agrees):
    model = CASES[name].model
    sizes, shifts = GRIDS[grid]
    cells = {"refinement": 4} if method == "lattice" else {}
    field = model.simulate(
        **sizes, **cells, dx=0.25, dt=0.25, method=method, realisations=24, rng=1
    )
    assert field.attrs["method"] == method
    agrees(model, field, shifts, power=0.15 if method == "continuum" else 0.35)


@pytest.mark.parametrize(("name", "method"), [("age", "continuum"), ("offset", "lattice")])
def test_the_engine_is_chosen_by_the_weight_and_recorded(name, method, tmp_path):
    model = CASES[name].model
    field = model.simulate(nt=20, dt=0.1, rng=3)
    sifield.save(field, tmp_path / "field.nc")
    assert sifield.open_field(tmp_path / "field.nc").attrs["method"] == method
    loaded = sifield.load_model(tmp_path / "field.nc")
    np.testing.assert_array_equal(loaded.simulate(nt=20, dt=0.1, rng=3), field)


@pytest.mark.parametrize(("name", "method"), [("age", "continuum"), ("offset", "lattice")])
def test_weights_point_the_right_way(name, method, direct):
    """A covariance cannot tell a weight from its mirror image; a third cumulant can."""
    case = CASES[name]
    options = {"refinement": 4} if method == "lattice" else {}
    logs = case.model.simulate(
        nx=128, nt=128, dx=0.25, dt=0.25, realisations=24, rng=2, log=True, **options
    ).values
    logs = logs - logs.mean()
    early, late = logs[:, :-2, :-2], logs[:, 2:, 2:]
    skews = (early * late * (early - late)).mean(axis=(1, 2))
    exact = (
        3
        * -(0.3**3)
        * direct(lambda h: h[0] * h[1] * (h[0] - h[1]), [(0, 0), (0.5, 0.5)], *case.geometry)
    )
    error = skews.std(ddof=1) / math.sqrt(24)
    assert abs(skews.mean() - exact) < 4 * error < abs(skews.mean() + exact)


def test_taylors_hypothesis_holds_once_the_flow_is_fast(agrees):
    lags = np.array([1, 2, 4, 8]) / 16
    misses = []
    for speed in (1, 16, 256):
        model = sifield.multiscaling(0.2, scale_ratio=16, speed=speed)
        misses.append(np.abs(model.two_point(dt=lags / speed) / lags**-0.2 - 1).max())
    assert misses[0] > 0.1 > misses[1] > 0.005 > misses[2]

    # A probe in the fast flow sees the spatial correlator of a field at rest.
    series = model.simulate(nt=4000, dt=1 / 16 / speed, realisations=24, rng=4)
    frozen = series.rename(t="x").assign_coords(x=series.t.values * speed)
    agrees(sifield.multiscaling(0.2, scale_ratio=16), frozen, [(1, 0), (2, 0), (4, 0), (8, 0)])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Ambit(lambda age: 1 / age, 1), "infinite area"),
        (lambda: Ambit(lambda age: 1 / (1 - age), 1), "infinite area"),
        (lambda: Ambit(lambda age: 1 / (age - 0.3) ** 2, 1), "infinite area"),
        (lambda: Ambit(lambda age: 1 / (1 + age), math.inf), "infinite area"),
        (lambda: Ambit.box(1, math.inf), "infinite area"),
        (lambda: Ambit.linear(1, math.inf), "infinite area"),
        (lambda: Ambit(lambda age: 0.5 - age, 1), "negative"),
        (lambda: Ambit.from_table([0, 1], [1, -0.1]), "negative"),
        (lambda: Ambit.box(-1, 1), "width must be positive"),
        (lambda: SIField(sifield.Gamma(rate=2), Ambit.box(1, 1), lambda a: 3 * a), "domain of K"),
        (lambda: SIField(sifield.Stable(1.5), Ambit.box(1, 1), lambda a, x: x), "domain of K"),
        (lambda: SIField(sifield.Gamma(2), Ambit.box(1, 1), 1.5).moment(2), "does not exist"),
    ],
)
def test_impossible_sets_and_weights_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
