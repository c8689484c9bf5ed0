import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import sifield
from sifield import InputError, analysis, from_correlator

SAMPLES = Path(__file__).parents[1] / "samples"
NIG = sifield.NIG(alpha=6, beta=-1)


def exponential(lag):
    return 1 + np.exp(-1.5 * lag)


def power_law(lag):
    return 1 + (lag + 0.2) ** -0.4


def along(model, lags, orders=(1, 1)):
    return model.two_point(**{f"d{model.dim}": lags}, orders=orders)


@pytest.mark.parametrize(
    ("correlator", "slope"),
    [
        (exponential, lambda lag: 1.5 * np.exp(-1.5 * lag)),
        (power_law, lambda lag: 0.4 * (lag + 0.2) ** -1.4),
    ],
)
def test_examples_4_1_and_4_2(correlator, slope, direct):
    model = from_correlator(correlator, duration=4, basis=NIG, mean=3)
    excess = NIG.kumulant(2) - 2 * NIG.kumulant(1)

    def half_width(age):
        return slope(4 - age) / correlator(4 - age) / (2 * excess)

    ages = np.linspace(0, 4, 41)
    np.testing.assert_allclose(model.ambit.half_width(ages), half_width(ages), rtol=1e-3)
    for lag in (0.1, 2.0):
        overlap = direct(lambda h: h[0] * h[1], [(0, 0), (0, lag)], half_width, 4)
        wanted = correlator(lag) / correlator(4)
        assert math.exp(excess * overlap) == pytest.approx(wanted, rel=1e-3)
        assert model.correlator([(0, 0), (0, lag)], [1, 1]) == pytest.approx(wanted, rel=1e-6)
    assert model.distance == pytest.approx(1 - 1 / correlator(4), rel=1e-4)
    assert model.moment(1) == pytest.approx(3)
    assert model.two_point(dt=4.01) == 1


@pytest.mark.parametrize("dim", ["t", "x"])
@pytest.mark.parametrize(
    "correlator",
    [
        power_law,
        lambda lag: math.exp(max(1 - lag, 0)),
        lambda lag: np.exp(2 - np.sqrt(lag)),
        lambda lag: np.float32(exponential(lag)),
        lambda lag: np.exp(np.maximum(2 - 4 * lag, 1 - lag / 4)),
    ],
)
def test_functions_with_kinks_cusps_and_round_off(correlator, dim):
    model = from_correlator(correlator, duration=4, length=4, dim=dim)
    lags = np.r_[0, np.geomspace(1e-4, 4, 30)]
    wanted = [correlator(lag) / correlator(4) for lag in lags]
    np.testing.assert_allclose(along(model, lags), wanted, rtol=2e-5)
    across = model.ambit.width_at(model.ambit.depth) if dim == "t" else model.ambit.depth
    assert across == pytest.approx(4)


def test_the_end_is_found_or_may_be_a_drop_to_one():
    model = from_correlator(exponential)
    assert 0 < model.distance < 1e-4
    assert model.two_point(dt=1) == pytest.approx(exponential(1), rel=1e-4)
    cut = from_correlator(lambda lag: np.where(lag < 2, exponential(lag), 1), duration=2)
    assert cut.two_point(dt=1) == pytest.approx(exponential(1) / exponential(2))


@pytest.mark.parametrize(("dim", "method"), [("t", "auto"), ("x", "auto"), ("t", "lattice")])
def test_simulation_against_closed_form(dim, method, agrees):
    model = from_correlator(exponential, dim=dim, duration=3, length=3, basis=NIG, step=0.25)
    cells = {"refinement": (2, 4)} if method == "lattice" else {}
    field = model.simulate(**{f"n{dim}": 4000}, **cells, realisations=24, method=method, rng=1)
    assert float(field[dim][1]) == 0.25
    agrees(model, field, [(lag, 0) if dim == "x" else (0, lag) for lag in (0, 1, 3, 13)])


@given(
    st.lists(st.tuples(st.floats(0.01, 10), st.floats(0.01, 1)), min_size=1, max_size=6),
    st.floats(1e-6, 1e6),
    st.sampled_from("tx"),
)
def test_a_realisable_curve_is_kept_in_any_units(hinges, unit, dim):
    lags = np.r_[0, np.geomspace(0.005, 12, 25)]
    values = np.exp(sum(height * np.maximum(1 - lags / bend, 0) for bend, height in hinges))
    model = from_correlator(lags * unit, values, dim=dim)
    assert model.distance < 1e-9
    np.testing.assert_allclose(along(model, lags * unit), values, rtol=1e-4)


def test_projection_is_the_nearest_convex_curve():
    lags = np.array([0, 1, 2, 3, 5, 8, 12, 17, 23, 30.0])
    noisy = 0.6 * np.exp(-lags / 6) + np.random.default_rng(1).normal(0, 0.03, lags.size)
    model = from_correlator(lags, np.exp(noisy), duration=30, tolerance=math.inf)

    def slopes(y):
        return np.r_[np.diff(y) / np.diff(lags), 0]

    best = minimize(
        lambda y: np.sum((y - noisy) ** 2),
        0 * lags,
        constraints=[
            {"type": "ineq", "fun": lambda y: np.diff(slopes(y))},
            {"type": "eq", "fun": lambda y: y[-1]},
        ],
        tol=1e-14,
    ).x
    np.testing.assert_allclose(np.log(along(model, lags)), best, atol=1e-5)
    assert model.distance == pytest.approx(np.abs(np.exp(best - noisy) - 1).max(), abs=1e-5)
    assert model.distance > 0.01


def test_noise_is_averaged_away_and_not_refused():
    lags = np.linspace(0, 6, 5000)
    noisy = exponential(lags) * np.random.default_rng(2).lognormal(0, 0.05, lags.size)
    model = from_correlator(lags, noisy)
    assert model.distance > 0.1
    np.testing.assert_allclose(along(model, lags[50:]), exponential(lags[50:]), rtol=0.02)


def test_stated_errors_excuse_a_departure():
    lags, values = [1, 2, 3, 4, 5], [1.5, 1.3, 1.5, 1.1, 1.0]
    with pytest.raises(InputError, match="rises with the lag"):
        from_correlator(lags, values)
    assert from_correlator(lags, values, stderr=0.1).distance > 0.05


def test_a_curve_that_stops_early_is_continued_straight():
    lags = np.geomspace(1, 100, 15)
    model = from_correlator(lags, (1024 / lags) ** 0.2)
    assert model.distance < 1e-9
    assert model.ambit.depth == pytest.approx(100 * (1 + math.log(10.24)), rel=0.15)


@pytest.mark.parametrize("dim", ["t", "x"])
def test_twin_from_the_result_of_two_point(dim):
    source = sifield.multiscaling(0.2, NIG, scale_ratio=16, length=3, duration=0.5)
    record = source.simulate(**{f"n{dim}": 2**18}, rng=3)
    curves = analysis.two_point(record, [(1, 1), (0.5, 0.5)], lags=np.arange(25))
    twin = from_correlator(curves, basis=NIG, orders=(0.5, 0.5))
    assert (twin.dim, twin.step) == (dim, pytest.approx(float(record[dim][1])))
    # Orders that it was not given follow from the basis.
    lags = curves.separation.values
    miss = along(twin, lags) - source.two_point(**{f"d{dim}": lags})
    assert (np.abs(miss) < 5 * curves.stderr.sel(order="1,1")).all()
    assert from_correlator(curves) == from_correlator(curves.sel(order="1,1"))
    with pytest.raises(InputError, match="choose one with orders="):
        from_correlator(curves, orders=(2, 2))


def test_twin_of_the_boundary_layer(records):
    files = sorted((records / "boundary-layer").glob("u_hw_ypos20_burst?.bin"))
    squares = np.diff([np.fromfile(file, "<f4") for file in files]).astype(float) ** 2
    record = xr.DataArray(squares, {"t": np.arange(squares.shape[1]) / 30e3}, ("record", "t"))
    twin = from_correlator(
        analysis.two_point(record, lags=np.unique(np.geomspace(1, 2000, 50) // 1))
    )
    lags = np.arange(3, 1001)
    measured = analysis.two_point(record, lags=lags).correlator.values[0]
    np.testing.assert_allclose(twin.two_point(dt=lags / 30e3), measured, rtol=0.03)
    simulated = analysis.two_point(twin.simulate(nt=2**23, rng=1), lags=lags[::7])
    np.testing.assert_allclose(simulated.correlator[0], measured[::7], rtol=0.03)


def test_stored_models_come_back_whole(tmp_path):
    model = from_correlator(power_law, duration=4, basis=NIG)
    sifield.save(model.simulate(nt=8, rng=1), tmp_path / "twin.nc")
    assert sifield.load_model(tmp_path / "twin.nc") == model
    sample = sifield.load_model(SAMPLES / "prescribed-1.json")
    np.testing.assert_allclose(sample.two_point(dt=[0, 1, 2]), [2, 1.2, 1])


LAGS = np.linspace(0, 4, 60)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ([lambda lag: 1 + np.exp(-(lag**2))], {"duration": 4}, "not convex around lag 0.4"),
        ([lambda lag: 2 + np.cos(lag)], {"duration": 5}, "rises towards lag 5"),
        ([lambda lag: np.exp(-lag)], {"duration": 4}, "never below 1"),
        ([lambda lag: 2.0], {"duration": 4}, "constant"),
        ([lambda lag: lag**-0.2], {"duration": 1}, "infinite at lag 0"),
        ([power_law], {}, "give duration="),
        ([exponential], {"duration": -1}, "duration must be positive"),
        ([exponential], {"dim": "y"}, "dim must be"),
        ([exponential], {"orders": (1, -1)}, "one sign"),
        ([exponential], {"basis": sifield.Gamma(rate=1.5)}, "order 2 does not exist"),
        ([exponential], {"basis": sifield.Gaussian(variance=0)}, "cannot set c"),
        ([LAGS, 1 + LAGS / 4], {}, "rises with the lag"),
        ([LAGS, 1 + np.exp(-LAGS) * np.cos(3 * LAGS)], {}, "dips below 1"),
        ([LAGS, 2 - LAGS**2 / 16], {}, "not convex"),
        ([LAGS, power_law(LAGS)], {"duration": 2}, "cannot reach 0 by lag 2"),
        ([LAGS, np.exp(-LAGS)], {"tolerance": math.inf}, "no correlation"),
        ([LAGS, np.cos(LAGS)], {}, "not a covariance"),
        ([LAGS, [1, 2]], {}, "of one length"),
        ([[1, 1, 2], [2, 2, 1]], {}, "stands twice"),
        ([[-1, 0, 1], [1, 2, 1]], {}, "not negative"),
        ([[0, 1], [2, np.nan]], {}, "two lags or more"),
        ([LAGS], {}, "lags and values"),
    ],
)
def test_impossible_correlators_are_refused_with_the_reason(arguments, options, words):
    with pytest.raises(InputError, match=words):
        from_correlator(*arguments, **options)
