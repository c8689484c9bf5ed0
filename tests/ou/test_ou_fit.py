"""The rate and speed recovered from data."""

import numpy as np
import pytest
import xarray as xr

import sifield
from sifield import InputError, ou

WEDGE = ou.wedge(sifield.Gaussian(mean=1.0), rate=0.5, speed=2.0)


@pytest.mark.parametrize("basis", [sifield.Gaussian(mean=1.0), sifield.Gamma()])
def test_errors_match_the_scatter_of_the_estimates(basis):
    runs = ou.wedge(basis, 0.5, 2.0).simulate(
        nx=120, nt=120, dx=1.7, dt=0.7, realisations=30, rng=1
    )
    fits = [ou.fit(run) for run in runs]
    for name, truth in (("rate", 0.5), ("speed", 2.0)):
        found = [getattr(fit, name) for fit in fits]
        scores = np.array([(p.value - truth) / p.stderr for p in found])
        assert abs(scores.mean()) < 4 / 30**0.5
        assert abs(np.log(scores.std())) < 4 / 60**0.5
        assert sum(p.reliable and p.interval[0] < truth < p.interval[1] for p in found) >= 25


def test_a_cone_with_gaps_in_a_plain_array():
    field = ou.wedge(sifield.Gaussian(mean=1.0), 1.0, 1.5, dimension=2)
    values = field.simulate(nx=48, ny=48, nt=64, dx=1.0, dt=0.6, rng=2).values
    values[10:14, :, 5:9] = np.nan
    found = ou.fit(values, dx=1.0, dt=0.6)
    assert abs(found.rate.value - 1.0) < 4 * found.rate.stderr < 0.15
    assert abs(found.speed.value - 1.5) < 4 * found.speed.stderr < 0.15
    assert found.model.mean() == pytest.approx(np.nanmean(values))
    assert found.model.variance() == pytest.approx(np.nanvar(values))


def test_it_says_what_cannot_be_identified():
    series = ou.fit(WEDGE.simulate(nt=5000, dt=0.5, rng=3))
    assert series.rate.reliable and "positions along x" in series.speed.reason
    assert series.model is None
    assert series.speed.to_dict()["interval"] == [None, None]
    assert series.rate.to_dict()["value"] == series.rate.value
    assert repr(series).splitlines()[1].startswith("speed  not identified")
    assert "rate/speed" in ou.fit(WEDGE.simulate(nx=500, rng=3)).rate.reason
    assert "no correlation" in ou.fit(WEDGE.simulate(nt=500, dt=50.0, rng=3)).rate.reason
    assert "no correlation" in ou.fit(WEDGE.simulate(nt=500, nx=20, dx=99.0, rng=3)).speed.reason
    assert "too few" in ou.fit(WEDGE.simulate(nt=200, dt=0.1, rng=3)).rate.reason


def test_it_notices_data_that_are_no_wedge():
    data = (ou.wedge(rate=3.0) + ou.wedge(rate=0.3, speed=0.1)).simulate(nt=50_000, dt=0.1, rng=4)
    assert "does not fit" in ou.fit(data).rate.reason


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones((9, 9)), {"dx": 1, "dt": 1}, "constant"),
        (np.arange(9.0), {}, "give dt="),
        (np.r_[np.arange(9.0), np.inf], {"dt": 1}, "infinite"),
        (xr.DataArray(np.eye(9), dims=("t", "lon")), {"dt": 1}, "'lon': rename"),
        (["a", "b"], {}, "real numbers"),
        (np.arange(9.0), {"dt": 1, "confidence": 95}, "confidence"),
    ],
)
def test_bad_data_are_named(data, options, message):
    with pytest.raises(InputError, match=message):
        ou.fit(data, **options)
