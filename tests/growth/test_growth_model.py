import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import sifield
from sifield import InputError, growth
from sifield.growth import Growth, Sector

BASIS = sifield.Gamma(rate=4, shape=6)

# Each case is a model's ingredients, and the same as one plain function f(t, s, offset).
CASES = {
    "box": (
        {"ambit": Sector(lambda t: 1 + t / 4, lambda s: 0.3 + 0.2 * s), "control": lambda s: 1 + s},
        lambda t, s, d: (s > 0.75 * t - 1) * (d < 0.3 + 0.2 * s),
        lambda s, theta: 1 + s,
    ),
    "wedge": (
        {
            "ambit": Sector(
                2, lambda age, t: 0.1 + age * t / 6, weight=lambda age: np.exp(-age), delay=0.2
            ),
            "control": lambda angle: 1 + 0.5 * np.sin(angle),
        },
        lambda t, s, d: (abs(t - s - 1.1) < 0.9) * (d < 0.1 + (t - s) * t / 6) * np.exp(s - t),
        lambda s, theta: 1 + 0.5 * np.sin(theta),
    ),
    "shaped": (
        {
            "ambit": [
                Sector(1.5, weight=[{0: 0.2, 4: 0.6}, lambda offset: np.cos(offset)]),
                Sector(1, 1.0, weight=lambda offset, age: 0.5 * np.exp(-offset * age)),
            ]
        },
        lambda t, s, d: (
            (t - s < 1.5) * (0.2 + t / 10) * np.cos(d)
            + (t - s < 1) * (d < 1) * 0.5 * np.exp(-d * (t - s))
        ),
        lambda s, theta: 1.0,
    ),
}
POINTS = [(3.0, -np.pi), (4.0, 7 * np.pi / 8)]  # Close together, across the seam of the circle.


def build(case, form):
    offsets = {"rate": {"initial": 20}, "radius": {"drift": 20}}.get(form, {})
    basis = 0.15 * BASIS if form.startswith("log") else BASIS
    return Growth(basis, duration=4, form=form, **CASES[case][0], **offsets)


def direct(case, accumulated):
    """The weights of POINTS at quasi-random (θ, s), and the measure that each stands for."""
    _, weight, control = CASES[case]
    count = 28657 if accumulated else 196418  # A Fibonacci lattice.
    s = 4 * (np.arange(count) + 0.5) / count
    theta = 2 * np.pi * (np.arange(count) * (5**0.5 - 1) / 2 % 1)
    weights = []
    for t, angle in POINTS:
        d = np.abs((theta - angle + np.pi) % (2 * np.pi) - np.pi)
        times = (np.arange(80) + 0.5) * t / 80 if accumulated else [t]
        total = sum(weight(each, s, d) * (s < each) for each in times)
        weights.append(total * (t / 80 if accumulated else 1))
    return *weights, control(s, theta) * 8 * np.pi / count


@pytest.mark.parametrize("kind", ["radius", "rate"])
@pytest.mark.parametrize("case", CASES)
def test_closed_forms_match_a_direct_integral(case, kind):
    f, g, measure = direct(case, kind == "rate")
    (t1, angle1), (t2, angle2) = POINTS
    model = build(case, kind)
    close = {"rel": 5e-3}
    assert model.mean_radius(t1, angle1) - 20 == pytest.approx(1.5 * sum(f * measure), **close)
    covariance = model.covariance(t1, t2, angle1, angle2)
    assert covariance == pytest.approx(6 / 16 * sum(f * g * measure), **close)
    third = model.cumulant([*POINTS, POINTS[1]])
    assert third == pytest.approx(12 / 64 * sum(f * g * g * measure), **close)

    def log_moment(a, b):
        return np.sum(-6 * np.log1p(-0.15 * (a * f + b * g) / 4) * measure)

    model = build(case, f"log_{kind}")
    assert model.log_moment(POINTS, [2, -0.5]) == pytest.approx(log_moment(2, -0.5), **close)
    relative = (
        model.covariance(t1, t2, angle1, angle2) / model.mean_radius(*np.transpose(POINTS)).prod()
    )
    expected = log_moment(1, 1) - log_moment(1, 0) - log_moment(0, 1)
    assert math.log1p(relative) == pytest.approx(expected, **close)


def score(samples, expected):
    return abs(samples.mean() - expected) / (samples.std() / math.sqrt(len(samples)))


@pytest.mark.parametrize(
    ("case", "form", "runs"),
    [
        ("box", "radius", 8000),
        ("box", "log_rate", 2000),
        ("wedge", "log_radius", 600),
        ("wedge", "rate", 300),
        ("shaped", "radius", 600),
        ("shaped", "rate", 300),
    ],
)
def test_simulation_matches_the_closed_forms(case, form, runs):
    model = build(case, form)
    radius = model.simulate([3, 4], nx=16, realisations=runs, rng=1)
    angle = radius["angle"].values[::4]
    mean = model.mean_radius([[3], [4]], angle)
    early, late = (radius.values[..., ::4] - mean).transpose(1, 0, 2)
    assert max(score(early[:, 1], 0), score(late[:, 3], 0), score(late.mean(axis=1), 0)) < 4
    variance = model.covariance(4, 4, angle, angle).mean()
    squares = np.mean(late**2, axis=1)
    assert score(squares, variance) < 4 < score(squares, 1.4 * variance)
    beside = radius.values[:, 1, 1::4] - model.mean_radius(4, angle + np.pi / 8)
    covariance = model.covariance(3, 4, angle, angle + np.pi / 8).mean()
    assert score(np.mean(early * beside, axis=1), covariance) < 4


def test_a_memory_much_shorter_than_the_lag_is_resolved():
    sector = Sector(4, 0.1, weight=lambda age: np.exp(-5 * age))
    model = Growth(sifield.Gaussian(), sector, duration=8, form="rate", initial=9, start=-math.inf)
    variance = 0.2 * (8 - 0.2) / 25  # That of an integrated Ornstein–Uhlenbeck process.
    assert model.covariance(8) == pytest.approx(variance, 2e-3)
    samples = model.simulate([8], nx=30, realisations=150, rng=1).values.ravel()
    assert score((samples - 9) ** 2, variance) < 4


@pytest.mark.parametrize(
    ("sector", "mean"),
    [
        (Sector(100, 0.5, weight=lambda age: np.exp(-20 * age)), (200 - 1 / 20) / 20),
        (Sector(100, 0.5, weight=lambda age, t: np.exp(-5 * age) * t), 4000 - 1 / 125),
        (Sector(lambda t: np.where(t < 100, 1, 40), 0.5), 99.5 + 4000),
    ],
    ids=["short memory", "in two variables", "jumping lag"],
)
def test_a_rate_that_changes_quickly_has_its_mean(sector, mean):
    model = Growth(sifield.Gamma(), sector, duration=200, form="rate")
    assert model.mean_radius(200) == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize(
    ("sector", "mean"),
    [
        (Sector(3, 1, weight=lambda offset: np.where(offset < 0.3, 1, 0)), 1.8),
        (Sector(3, weight=lambda offset: np.exp(-((offset / 0.004) ** 2))), 0.012 * np.pi**0.5),
        (Sector(3, lambda age: np.exp(-(((age - 1) / 0.02) ** 2))), 0.04 * np.pi**0.5),
    ],
    ids=["step", "peak", "flange"],
)
def test_the_cells_resolve_narrow_features(sector, mean):
    model = Growth(sifield.Gaussian(mean=1, variance=0), sector, duration=5)
    assert np.allclose(model.simulate([5], nx=8, rng=1), mean, rtol=5e-3, atol=0)


def test_a_steep_control_measure_is_summed_rightly():
    steady = sifield.Gaussian(mean=1, variance=0)
    model = Growth(steady, Sector(10, 0.5), duration=10, control=lambda s: np.exp(s))
    assert np.allclose(model.simulate([10], nx=3), np.expm1(10), rtol=1e-5)


def test_a_set_narrower_than_the_grid_keeps_its_exact_law():
    model = Growth(sifield.Poisson(intensity=100), Sector(1.3, 0.01), duration=2)
    counts = model.simulate([2], nx=50, realisations=400, rng=1).values.ravel()
    assert np.allclose(counts, counts.round())
    for k in range(6):
        assert score(counts.round() <= k, special.pdtr(k, 2.6)) < 4


@given(st.floats(0.05, 5), st.floats(0.002, 4), st.integers(1, 40), st.integers(0, 99))
def test_a_positive_rate_never_shrinks_and_a_drift_is_summed_exactly(lag, width, nx, seed):
    sector = Sector(lag, [width, lambda fraction: fraction])
    model = Growth(sifield.Gamma(), sector, duration=1, form="rate")
    assert (model.simulate(nt=5, nx=nx, rng=seed).diff("t") > -1e-12).all()
    steady = Growth(sifield.Gaussian(1, 0), sector, duration=1, start=-math.inf)
    area = lag * (width if width < np.pi else np.pi * (2 - np.pi / width))
    assert np.allclose(steady.simulate(nt=20, nx=nx), area, rtol=1e-4)


def test_drift_initial_radius_and_modulation():
    options = {
        "duration": 3,
        "drift": lambda t, angle: t * (2 + np.cos(angle)),
        "initial": lambda angle: 2 + np.sin(angle),
        "modulation": 0.5,
    }
    calm = sifield.Gaussian(variance=0)
    radius = Growth(calm, Sector(1), form="rate", **options).simulate([0, 1, 3], nx=8)
    t, angle = radius["t"], radius["angle"]
    grown = t**2 * (2 + np.cos(angle)) / 4
    assert np.allclose(radius, grown + 2 + np.sin(angle))
    radius = Growth(calm, Sector(1), form="log_rate", **options).simulate([0, 1, 3], nx=8)
    assert np.allclose(radius, np.exp(grown) * (2 + np.sin(angle)))


@pytest.mark.parametrize("form", ["radius", "rate", "log_radius", "log_rate"])
def test_the_gompertz_mean_holds_in_every_form(form):
    mean = growth.gompertz(initial=9, rate=0.5, decay=0.2)
    model = Growth(0.3 * BASIS, Sector(1, 0.5), duration=6, form=form, mean=mean)
    expected = 9 * math.exp(2.5 * (1 - math.exp(-1.2)))
    assert model.mean_radius(6) == pytest.approx(expected)
    radius = model.simulate([6], nx=8, realisations=1000, rng=1)
    assert score(radius.mean(["t", "angle"]).values, expected) < 4


def test_a_rate_has_done_nothing_at_time_0():
    model = Growth(BASIS, Sector(1, 0.5), duration=2, form="rate", initial=3, start=-math.inf)
    assert (model.simulate([0], nx=4) == 3).all()


def test_the_mean_of_a_modulated_logarithm():
    model = Growth(BASIS, Sector(1, 0.5), duration=2, form="log_radius", modulation=np.cos)
    angle = np.linspace(-3, 3, 40)
    assert model.mean_radius(2, angle) == pytest.approx((1 - np.cos(angle) / 4) ** -6)


def test_example_3_grows_at_a_constant_rate():
    model = growth.example(3)
    assert np.diff(model.mean_radius([75, 100, 125])) == pytest.approx(2 * 0.5 * 10 * 25, 1e-6)
    radius = model.simulate(rng=1).values  # Its sets are so narrow that every other angle is new.
    gain = (radius[2] - radius[1])[::2]
    assert score(gain, 250) < 4 and score((gain - 250) ** 2, 10 * (25 - 1 / 3)) < 4


@pytest.mark.parametrize("basis", [None, growth.matched("inverse_gaussian", 5)])
@pytest.mark.parametrize("number", [4, 5, 6])
def test_examples_4_to_6_share_their_mean_and_variance(number, basis):
    model = growth.example(number, half_width=np.pi / 5, basis=basis)
    factor = 0.35 * np.exp(abs(1.5 * np.pi - np.pi) / np.pi) if number == 6 else 1
    angle = -np.pi / 2
    assert model.mean_radius(45, angle) == pytest.approx(24 * factor)
    variance = factor**2 * 9 * 2 * np.pi / 5
    assert model.covariance(45, 45, angle, angle) == pytest.approx(variance)
    samples = model.simulate(nx=4, realisations=4000, rng=1).values[:, 1, 1]
    assert score((samples - 24 * factor) ** 2, variance) < 4


def test_the_tumour_model_has_the_covariance_of_table_2():
    model = growth.tumour(5.0)
    gap = np.array([0, 0.1, 0.3, np.pi])
    local = 0.033**2 * 17 * 0.19 / 2 * np.maximum(1 - gap / 0.19, 0) ** 2
    expected = np.pi * 0.02**2 * 8 * np.cos(gap) + local
    assert model.covariance(25, angle2=gap, log=True) == pytest.approx(expected, 1e-4)
    logs = np.log(model.simulate([25], nx=126, realisations=400, rng=1).values[:, 0])
    steps = np.mean((logs - np.roll(logs, 1, axis=1)) ** 2, axis=1) / 2
    near = model.covariance(25, angle2=np.pi / 63, log=True)
    assert score(steps, expected[0] - near) < 4 < score(steps, 1.06 * (expected[0] - near))


@pytest.mark.parametrize("case", CASES)
def test_results_and_models_survive_a_file(case, tmp_path):
    model = build(case, "rate")
    result = model.simulate(nt=3, nx=12, realisations=2, rng=4)
    sifield.save(result, tmp_path / "radius.nc")
    with sifield.open_field(tmp_path / "radius.nc") as back:
        xr.testing.assert_equal(back, result)
        loaded = sifield.load_model(back)
    assert loaded == model
    xr.testing.assert_identical(loaded.simulate(nt=3, nx=12, realisations=2, rng=4), result)


def test_the_stored_sample_opens():
    model = sifield.load_model(Path(__file__).parents[1] / "samples" / "growth-1.json")
    # Its sectors are cos(offset) over the circle to age 1, and t·age from age 1 to 2 within ½.
    assert model.mean_radius(3) == pytest.approx(25)
    assert model.covariance(3) == pytest.approx(np.pi + 21)


def test_the_command_line_simulates_and_plots(cli):
    sifield.save(growth.example(6), "model.json")
    done = cli(
        *[
            "simulate",
            "--model",
            "model.json",
            "--nx",
            90,
            "--seed",
            2,
            "-o",
            "a.nc",
            "--figure",
            "a.png",
        ]
    )
    assert done.exit_code == 0, done.output
    with sifield.open_field("a.nc") as radius:
        assert np.array_equal(radius, growth.example(6).simulate(nx=90, rng=2))
    assert Path("a.png").stat().st_size > 1000


def simple(ambit=None, **options):
    return Growth(sifield.Gaussian(), ambit or Sector(1, 0.5), **{"duration": 5} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simple(drift={0: 9, 5: -9}).simulate([1, 5], rng=1), "turns negative .* t = 5"),
        (lambda: simple(control=lambda s: 2 - s), "an intensity, is -3 at s = 5"),
        (lambda: simple(Sector(lambda t: 2 - t)), "lag is -3"),
        (lambda: simple(Sector(1, delay=2)), "lag − delay"),
        (lambda: simple(Sector(1, -0.1)), "half_width is -0.1"),
        (lambda: simple(Sector(1, lambda x: x)), "name its arguments from t, s, age"),
        (lambda: simple(Sector(1, weight=lambda s, offset: offset < s)), "not smooth enough"),
        (lambda: simple(form="speed"), "form must be one of"),
        (lambda: simple(mean=5, drift=1), "give it or them"),
        (lambda: simple(form="log_rate", initial=0), "initial must be positive"),
        (lambda: simple(form="log_rate", drift=1000).simulate([5]), "overflows"),
        (lambda: simple().simulate([6]), "time 6 lies outside"),
        (lambda: simple().simulate([2, 1]), "rising"),
        (lambda: simple().simulate(nx=10**10), "memory"),
        (lambda: dataclasses.replace(simple(drift=lambda t: t), duration=9), "build the model"),
        (lambda: growth.example(6).spectrum([20], [2]), "no spectrum"),
        (lambda: growth.tumour(1, basis=100 * -sifield.Gamma()).mean_radius(55), "does not exist"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
