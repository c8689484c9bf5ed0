import dataclasses

import numpy as np
import pytest

import sifield
from sifield import InputError, analysis


@pytest.fixture(scope="module")
def ensemble(model):
    return model.simulate(nt=40_000, realisations=32, rng=2).values


def distance(each, truth):
    """How many standard errors the mean over the records lies from the truth."""
    return abs(each.mean() - truth) / (each.std(ddof=1) / np.sqrt(len(each)))


def test_moments_are_exact(model, ensemble):
    assert distance(ensemble.mean(axis=1), model.speed) < 4
    assert distance(((ensemble - model.speed) ** 2).mean(axis=1), model.variance) < 4
    for lag in (1, 10, 100):
        steps = ensemble[:, lag:] - ensemble[:, :-lag]
        for order in (2, 3, 4):
            assert distance((steps**order).mean(axis=1), model.structure_function(order, lag)) < 4
    gaussian = 3 * model.structure_function(2, 1) ** 2
    assert distance((np.diff(ensemble) ** 4).mean(axis=1), gaussian) > 4


def test_surrogate_correlator_is_exact_and_tells_models_apart(model, ensemble):
    eps = np.diff(ensemble) ** 2 / model.structure_function(2, 1)
    field = sifield.multiscaling(tau2=0.25, scale_ratio=256, duration=0.02, mean=10.0)
    for lag in (1, 3, 20):
        products = (eps[:, lag:] * eps[:, :-lag]).mean(axis=1)
        assert distance(products, model.correlator(lag)) < 4
        assert distance(products, dataclasses.replace(model, field=field).correlator(lag)) > 4
    assert model.correlator(10**6) == pytest.approx(1)


def test_spectrum_has_the_stated_form(model):
    # k = 50 and 100 rad/m lie far from both the outer scale and the cut-off.
    k = np.array([50.0, 100.0])
    density = model.spectrum(k * model.speed / (2 * np.pi)) * model.speed / (2 * np.pi)
    assert density == pytest.approx(0.5 * 10 ** (2 / 3) * k ** (-5 / 3), rel=0.01)
    assert model.integral_length == pytest.approx(model.length, rel=0.02)
    assert dataclasses.replace(model, rate=3e5).dissipation == pytest.approx(10, rel=1e-3)
    assert 9 < model.dissipation < 10


def test_the_chain_recovers_the_truth(model, long_u):
    report = analysis.analyse(long_u, viscosity=model.viscosity, fit_range=(16, 256))
    truth = {"dissipation": model.dissipation, "integral_length": model.integral_length}
    for name, value in truth.items():
        assert abs(report.scales[name].value - value) < 3.5 * report.scales[name].stderr
    for name in ("tau(1,1)", "mu(2)"):
        estimate = report.exponents[name]
        assert abs(estimate.value - 0.15) < 3.5 * estimate.stderr < 0.075
    assert not report.scales["dissipation_s3"].reliable
    assert report.warnings == []


def test_seed_threads_and_storage(model, tmp_path):
    u = model.simulate(nt=2000, dtype="float32")
    sifield.save(u, tmp_path / "u.nc")
    record = analysis.open_record(tmp_path / "u.nc")
    again = sifield.load_model(record)
    assert again == model
    seed = int(record.attrs["seed"])
    np.testing.assert_array_equal(again.simulate(nt=2000, dtype="float32", rng=seed, workers=1), u)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"viscosity": 0}, "viscosity must be positive"),
        ({"length": 1e-4}, "would not be turbulent"),
        ({"field": 0.2}, "must be an SI field"),
    ],
)
def test_bad_models(model, change, words):
    with pytest.raises(InputError, match=words):
        dataclasses.replace(model, **change)
