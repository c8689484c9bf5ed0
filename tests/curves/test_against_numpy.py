"""Every curve against its definition, written out in plain NumPy."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from sifield import analysis

pytestmark = pytest.mark.usefixtures("small_pieces")

ORDERS = st.sampled_from([0, 0.5, 1, 1.5, 2, 3, 4, 6, 7, 14.5, 0.1, 1.1, 1 / 3, -0.4, -1, -2.4])
LAGS = st.lists(st.integers(1, 20), min_size=1, max_size=6)


@st.composite
def fields(draw):
    """A positive field, perhaps with gaps, and a dimension of it with at least 41 samples."""
    sizes = draw(
        st.sampled_from(
            [
                {"t": 41},
                {"t": 1003},
                {"record": 3, "t": 250},
                {"t": 67, "x": 45},
                {"t": 43, "realisation": 2, "x": 50},
            ]
        )
    )
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    values = rng.lognormal(size=list(sizes.values()))
    if draw(st.booleans()) and values.size > 100:
        values[rng.random(values.shape) < 0.03] = np.nan
        values.flat[50:90] = np.nan
    dim = draw(st.sampled_from([dim for dim in ("t", "x") if dim in sizes]))
    return xr.DataArray(values, dims=list(sizes)), dim


def known(terms):
    return np.count_nonzero(~np.isnan(terms))


def power(values, order):
    return np.where(np.isnan(values), np.nan, values**order)


def correlator(field, orders, points):
    product = 1
    for order, point in zip(orders, points, strict=True):
        moved = field.shift({dim: -shift for dim, shift in point.items()}).values
        product = product * power(moved, order) / np.nanmean(power(field.values, order))
    return np.nanmean(product), known(product)


@given(fields(), st.lists(st.tuples(ORDERS, ORDERS), min_size=1, max_size=5), LAGS)
def test_two_point(case, orders, lags):
    field, dim = case
    curves = analysis.two_point(field, orders, dim=dim, lags=[*lags, 0])
    expected = np.array(
        [[correlator(field, pair, [{}, {dim: lag}]) for lag in [*lags, 0]] for pair in orders]
    )
    assert curves["correlator"].dims == ("order", "lag")
    assert_allclose(curves["correlator"], expected[..., 0], rtol=1e-12)
    assert_array_equal(curves["count"], expected[0, :, 1])


@given(fields(), st.integers(2, 6), st.data())
def test_n_point_along_one_dimension_and_mixed(case, points, data):
    field, _ = case
    offset = st.fixed_dictionaries({d: st.integers(-9, 9) for d in field.dims if d in ("t", "x")})
    pattern = st.lists(offset, min_size=points - 1, max_size=points - 1)
    patterns = data.draw(st.lists(pattern, min_size=1, max_size=3))
    orders = data.draw(st.lists(st.tuples(*[ORDERS] * points), min_size=1, max_size=2))
    curves = analysis.n_point(field, orders, patterns)
    expected = np.array([[correlator(field, o, [{}, *p]) for p in patterns] for o in orders])
    assert_allclose(curves["correlator"], expected[..., 0], rtol=1e-12)
    assert_array_equal(curves["count"], expected[0, :, 1])


@given(fields(), st.lists(ORDERS, min_size=1, max_size=8), LAGS)
def test_coarse_moments(case, orders, scales):
    field, dim = case
    curves = analysis.coarse_moments(field, orders, dim=dim, scales=scales)
    means = [sliding_window_view(field.values, s, field.get_axis_num(dim)).mean(-1) for s in scales]
    expected = np.array([[np.nanmean(power(mean, n)) for mean in means] for n in orders])
    assert curves["moment"].dims == ("order", "scale")
    assert_allclose(curves["moment"], expected, rtol=1e-12)
    assert_allclose(curves["normalised"].T, expected.T / np.nanmean(field) ** orders, rtol=1e-12)
    assert_array_equal(curves["count"], list(map(known, means)))


@given(fields(), st.lists(ORDERS, min_size=1, max_size=8), LAGS)
def test_structure_functions(case, orders, lags):
    field, dim = case
    velocity = np.log(field)
    curves = analysis.structure_functions(velocity, orders, dim=dim, lags=lags)
    steps = [(velocity.shift({dim: -lag}) - velocity).values for lag in lags]
    absolute = np.array([[np.nanmean(power(abs(d), p)) for d in steps] for p in orders])
    signed = [
        [np.nanmean(np.sign(d) * abs(d) ** p if p % 1 else power(d, p)) for d in steps]
        for p in orders
    ]
    assert_allclose(curves["absolute"], absolute, rtol=1e-12)
    assert_allclose(curves["signed"] / absolute, signed / absolute, atol=1e-12)
    assert_array_equal(curves["count"], list(map(known, steps)))


def test_rows_longer_than_the_kernels_stretches_and_windows(monkeypatch):
    monkeypatch.setattr("sifield.analysis._curves.tiles._USUAL_TILE", 2**18)
    values = np.random.default_rng(1).lognormal(size=150_001)
    values[70_000:70_100] = np.nan
    series, lags = xr.DataArray(values, dims="t"), [1, 7, 64, 1023, 1500]
    pairs = [(1, 2), (0.7, 2), (1, 1)]
    assert_allclose(
        analysis.two_point(series, pairs, lags=lags, blocks=2)["correlator"],
        [[correlator(series, pair, [{}, {"t": lag}])[0] for lag in lags] for pair in pairs],
        rtol=1e-12,
    )
    for p in (3, 0.7):
        assert_allclose(
            analysis.structure_functions(series, p, lags=lags, blocks=2)["absolute"][0],
            [np.nanmean(abs(values[lag:] - values[:-lag]) ** p) for lag in lags],
            rtol=1e-12,
        )
        assert_allclose(
            analysis.coarse_moments(series, p, scales=lags, blocks=2)["moment"][0],
            [np.nanmean(np.convolve(values, np.ones(s) / s, "valid") ** p) for s in lags],
            rtol=1e-12,
        )


@pytest.mark.parametrize("spread", [5, 30])
def test_quiet_windows_are_not_lost_in_the_round_off_of_bursts(spread):
    values = np.random.default_rng(2).lognormal(sigma=spread, size=2000)
    orders, scales = [-1, 0.02, 2], [1, 2, 5]
    expected = [
        [np.mean(sliding_window_view(values, s).mean(-1) ** n) for s in scales] for n in orders
    ]
    assert_allclose(
        analysis.coarse_moments(values, orders, scales=scales)["moment"], expected, 1e-9
    )


def test_real_powers_are_exact_over_the_whole_range_of_a_float():
    sizes = 10.0 ** np.linspace(-300, 0, 61) * np.random.default_rng(3).uniform(0.1, 1, 61)
    # Each row holds one increment of lag 1, and lone samples that set its unit to 1.
    rows = np.column_stack([np.zeros(61), sizes, np.tile([np.nan, 1], (61, 6))])
    orders = np.array([-0.9, 0.013, 0.77])
    curves = analysis.structure_functions(rows, orders, lags=1, keep=0, blocks=1)
    assert_allclose(curves["absolute"][:, 0], sizes ** orders[:, None], rtol=3e-13)


def test_kept_dimensions_give_the_curves_of_each_index():
    values = np.random.default_rng(4).lognormal(size=(2, 300, 3, 2))
    values[1] *= 1e20
    field = xr.DataArray(values, {"x": [0.0, 1, 5]}, ("component", "t", "x", "realisation"))
    curves = analysis.structure_functions(field, [2, 9], lags=[1, 5], keep=["x", "component"])
    assert curves["absolute"].dims == ("order", "lag", "component", "x")
    assert_array_equal(curves["x"], field["x"])
    for component, x in np.ndindex(2, 3):
        index = {"component": component, "x": x}
        alone = analysis.structure_functions(field[index], [2, 9], lags=[1, 5])
        xr.testing.assert_allclose(curves[index].drop_vars("x"), alone, rtol=1e-11, atol=0)


def test_boundary_layer_bursts(records, monkeypatch):
    monkeypatch.setattr("sifield.analysis._curves.tiles._USUAL_TILE", 2**18)
    bursts = sorted(records.glob("boundary-layer/u_hw_ypos20_burst*.bin"))
    eps = np.diff([np.fromfile(path, "<f4").astype(float) for path in bursts]) ** 2
    eps = xr.DataArray(eps, dims=("record", "t"))
    pairs = analysis.two_point(eps, lags=[10, 40, 160])["correlator"]
    triple = analysis.n_point(eps, (1, 1, 1), [10, 40])["correlator"]
    moments = analysis.coarse_moments(eps, 2, scales=[10, 40, 160])["normalised"]
    assert_allclose(pairs[0], [1.3737, 1.2089, 1.0709], atol=1e-4)
    assert_allclose(triple, 2.013, atol=1e-3)
    assert_allclose(moments[0], [2.301, 1.583, 1.279], atol=1e-3)
