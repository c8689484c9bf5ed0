"""The fusion rules, the singularity spectrum, and the plots of everything."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import sifield
from sifield import InputError, analysis


@pytest.fixture(scope="module")
def rules(series):
    return analysis.fusion_rules(series, false_alarm_rate=0.001)


@pytest.fixture(scope="module")
def spectrum(series):
    return analysis.singularity_spectrum(series, orders=[-1, 0, 0.5, 1, 1.5, 8])


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_multiscaling_field_obeys_every_rule(series, rules):
    assert rules["passed"] and rules["reliable"].all()
    assert set(rules["family"].values) == {"fusion", "moment", "self-scaling", "symmetry"}
    row, fit_range = rules.sel(rule="xi(1,1,1) = tau(2,1) - tau(1,1)"), rules.attrs["fit_range"]
    outer, inner = (analysis.tau(series, a, 1, fit_range=fit_range).value for a in (2, 1))
    assert row["predicted"] == pytest.approx(outer - inner)
    assert row["measured"] == pytest.approx(analysis.xi(series, 1, 1, 1).value)


def test_a_sum_of_fields_breaks_the_rules(model):
    """A sum of independent cascades is no product of independent factors."""
    strong = sifield.multiscaling(tau2=0.3, scale_ratio=64).simulate(nt=2**19, rng=1)
    result = analysis.fusion_rules(
        strong + 1, orders=[(0.25,) * 3], pairs=[(0.25, 0.25)], moments=[]
    )
    assert result["reliable"].all()
    assert not result["passed"]


def test_an_arrow_of_time_breaks_the_symmetry(series):
    values = series.values
    result = analysis.fusion_rules(values[1:] + (values[:-1] > 2) * 3, orders=[], moments=[])
    assert not result["agrees"].sel(rule="tau(0.5,1) = tau(1,0.5)")


def test_white_noise_passes_no_rule():
    result = analysis.fusion_rules(np.random.default_rng(1).exponential(size=20_000))
    assert not result["passed"] and not result["reliable"].any()


@pytest.mark.parametrize(
    "options",
    [
        {"orders": (1, 1, 1)},
        {"orders": [(1, 1)]},
        {"pairs": [(1, 1)]},
        {"moments": [2.5]},
        {"false_alarm_rate": 5},
        {"orders": [], "pairs": [], "moments": []},
    ],
)
def test_bad_rules_are_refused(series, options):
    with pytest.raises(InputError):
        analysis.fusion_rules(series, **options)


def test_the_spectrum_of_a_lognormal_field_is_its_parabola(spectrum):
    assert spectrum["reliable"].values.tolist() == [True] * 5 + [False]
    sound = spectrum.isel(order=slice(5))
    n = sound["order"]
    exact = {
        "mu": 0.1 * n * (n - 1),
        "alpha": 1.1 - 0.2 * n,
        "f": 1 - 0.1 * n**2,
        "dimension": 1 - 0.1 * n,
    }
    for name, values in exact.items():
        error = sound[f"{name}_stderr"]
        assert (abs(sound[name] - values) <= 3 * error + 1e-6).all()
        assert (error < 0.03).all()


def test_a_given_range_saves_the_second_pass(series):
    dask_array, reads = pytest.importorskip("dask.array"), []

    def counted(block):
        reads.append(block.size)
        return block

    values = series.values[:50_000]
    lazy = dask_array.from_array(values, 10_000).map_blocks(counted, meta=values[:0])
    found = analysis.singularity_spectrum(values, [0.5, 2])
    given = analysis.singularity_spectrum(lazy, [0.5, 2], fit_range=found.attrs["fit_range"])
    assert sum(reads) == values.size
    assert given["f"].values == pytest.approx(found["f"].values, rel=1e-3)


def test_negative_orders_are_left_out_where_windows_are_zero(series):
    values = series.values[:30_000].copy()
    values[100:200] = 0
    result = analysis.singularity_spectrum(values, orders=[-1, 2])
    assert np.isnan(result["f"][0]) and "exact zeros" in result["reason"].item(0)
    assert result["reliable"].values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("kind", "orders"), [("tau", (1, 0.5)), ("xi", (0.5,) * 4), ("mu", (2,)), ("mu", (0.5,))]
)
def test_the_plotted_model_lies_on_the_data(model, series, ax, kind, orders):
    estimate = getattr(analysis, kind)(series, *orders)
    analysis.plot.exponent(estimate, ax=ax, model=model)
    (line,) = (line for line in ax.lines if line.get_label().startswith("model"))
    curve = estimate.curve.isel({next(iter(estimate.curve.dims)): slice(len(line.get_ydata()))})
    gap = np.abs(line.get_ydata() - curve["moment" if kind == "mu" else "correlator"])
    assert (gap < 4 * curve["stderr"])[curve["fitted"]].all()


def test_the_other_plots(model, series, rules, spectrum, ax):
    short = analysis.tau(series[:100])
    analysis.plot.exponent(short, ax=ax, model=model, slopes=True)
    assert any("not reliable" in label for label in ax.get_legend_handles_labels()[1])
    ax.clear()
    analysis.plot.fusion_rules(rules, ax=ax)
    assert ax.get_yticklabels()[1].get_text() == "ξ(½,½,½) = τ(1,½) − τ(½,½)"
    ax.clear()
    analysis.plot.singularity_spectrum(spectrum, ax=ax, model=model)
    alpha, f = ax.lines[-1].get_data()
    np.testing.assert_allclose(f, 1 - (alpha - 1.1) ** 2 / 0.4, atol=1e-9)
    with pytest.raises(InputError, match="call that first"):
        analysis.plot.fusion_rules(spectrum, ax=ax)
