import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from sifield import InputError, analysis

NU = 1.5e-5


def noise(u, size):
    return np.random.default_rng(1).normal(0, size, u.shape)


def with_spikes(u):
    u = u.copy()
    u[[0, 5000, 20_000, 20_001, 65_535, 65_536, 65_537]] += 8
    return u


def hum(u, size):
    return size * np.sin(2 * np.pi * 9000 * u["t"].values)


@given(yaw=st.floats(-3.1, 3.1), pitch=st.floats(-1, 1))
def test_rotation_undoes_a_tilted_mounting(yaw, pitch):
    wind = np.random.default_rng(1).normal(size=(3, 500))
    wind += [[4], [0], [0]] - wind.mean(axis=1, keepdims=True)
    c, s, cp, sp = np.cos(yaw), np.sin(yaw), np.cos(pitch), np.sin(pitch)
    mount = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]) @ [[cp, 0, -sp], [0, 1, 0], [sp, 0, cp]]
    record = xr.DataArray([mount @ wind, wind], dims=("record", "component", "t"))
    turned = analysis.prepare(record)
    np.testing.assert_allclose(turned, [wind, wind], atol=1e-10)
    assert "Rotated" in turned.attrs["history"]


def test_detrending_is_least_squares_and_keeps_the_mean(u):
    u += 3 * u["t"]
    u[:20_000] = np.nan
    kept = u[20_000:]
    line = np.polyval(np.polyfit(kept["t"], kept, 1), kept["t"].values)
    found = analysis.prepare(u, detrend=True)[20_000:]
    np.testing.assert_allclose(found, kept - line + line.mean())


def test_despiking_takes_the_spikes_and_nothing_else(u):
    spiked = with_spikes(u)
    found = analysis.prepare(spiked, despike=True)
    np.testing.assert_array_equal(found, u.where(u == spiked))
    assert "7 of 100,000" in found.attrs["history"]
    assert not spiked.isnull().any()


def test_the_filter_has_zero_phase_and_bridges_no_gap():
    t = np.arange(4000) / 1000
    slow = np.sin(2 * np.pi * 30 * t)
    values = slow + np.sin(2 * np.pi * 130 * t)
    values[2000:2010] = np.nan
    found = analysis.prepare(values, lowpass=100, rate=1000).values
    lost = np.r_[:60, 1940:2070, 3940:4000]
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(found)), lost)
    assert np.nanmax(np.abs(found - slow)) < 2e-3
    for cutoff, words in ((500, "Nyquist"), (1, "raise the cut-off")):
        with pytest.raises(InputError, match=words):
            analysis.prepare(values, lowpass=cutoff, rate=1000)


@pytest.mark.parametrize("storage", ["lazy", "dask"])
def test_lazy_records_stay_lazy_and_give_the_same(u, on_disk, storage):
    spiked = with_spikes(u)
    spiked[[9_999, 10_000, *range(29_990, 29_998)]] = np.nan
    record = xr.concat([spiked, u[::-1].values * 0.3 + u * 0, u * 0.1], "component").transpose()
    lazy = on_disk(record)[0] if storage == "lazy" else record.chunk(t=10_000, component=1)
    steps = {"despike": True, "detrend": True, "lowpass": 5000}
    found, expected = (
        analysis.dissipation(analysis.prepare(each, **steps), viscosity=NU)
        for each in (lazy, record)
    )
    assert not found.variable._in_memory
    for part in (7, slice(None), slice(90_000, 10, -7), slice(5, 5)):
        np.testing.assert_allclose(found[part], expected[part], atol=1e-8)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda u: u.where(u["t"] != u["t"][70]), "gaps"),
        (with_spikes, "spikes"),
        (lambda u: u.where(abs(u["t"] - 1) > 0.0002, 0), "jumps"),
        (lambda u: u.where(abs(u["t"] - 1) > 0.002, 0), "stuck"),
        (lambda u: u.clip(max=13.5), "saturation"),
        (lambda u: (u * 30).round() / 30, "quantisation"),
        (lambda u: u + noise(u, 0.02), "noise-floor"),
        (lambda u: u + hum(u, 0.03), "noise-line"),
        (lambda u: u[::4], "unresolved"),
        (lambda u: u.rolling(t=24).mean()[24:], "unresolved"),
        (lambda u: u + 1.5 * u["t"], "non-stationary"),
        (lambda u: u - 5, "high-intensity"),
        (lambda u: u - 10, "no-mean-flow"),
        (lambda u: -u, "negative-mean"),
        (lambda u: u[:20_000], "short-record"),
        (lambda u: u.assign_attrs(units="V"), "uncalibrated"),
        (lambda u: u.assign_attrs(units="K"), "not-velocity"),
        (lambda u: u.diff("t").drop_attrs() ** 2, "not-velocity"),
    ],
)
def test_each_fault_has_its_warning(u, change, code):
    assert code in [warning.code for warning in analysis.diagnose(change(u), viscosity=NU)]


def test_a_sound_record_has_none_unless_the_viscosity_is_wrong(u):
    assert analysis.diagnose(u, viscosity=NU) == []
    assert [w.code for w in analysis.diagnose(u, viscosity=15 * NU)] == ["inconsistent"]


@pytest.mark.parametrize(("intensity", "affects"), [(0.03, ()), (0.2, ("exponents",))])
def test_volts_cast_doubt_on_the_exponents_where_the_response_curves(u, intensity, affects):
    speed = 10 + (u - 10) * (10 * intensity / u.std())
    volts = np.sqrt(1.4 + 0.8 * speed.clip(min=0) ** 0.45).assign_attrs(units="V")
    (found,) = (w for w in analysis.diagnose(volts) if w.code == "uncalibrated")
    assert found.affects == affects


def test_large_numbers_without_units_are_suspect(u, tmp_path):
    np.save(tmp_path / "u.npy", 100 * u.values)
    for units, suspect in ((None, True), ("cm/s", False)):
        record = analysis.open_record(tmp_path / "u.npy", rate=25e3, units=units)
        assert ("suspect-units" in [w.code for w in analysis.diagnose(record)]) == suspect


def test_the_share_of_a_line_is_measured(u):
    steps = np.diff(hum(u, 0.03)).var()
    share = steps / (steps + np.diff(u).var())
    (warning,) = analysis.diagnose(u + hum(u, 0.03), viscosity=NU)
    assert f"{share:.0%}" in warning.message
    assert "exponents" in warning.affects


def test_cleaning_clears_its_warning_and_is_listed(u):
    faulty = with_spikes(u + noise(u, 0.02))
    before = analysis.analyse(faulty, viscosity=NU)
    assert not before.exponents["tau(1,1)"].reliable
    assert not before.curves["zeta"]["zeta_reliable"].any()
    after = analysis.analyse(faulty, viscosity=NU, despike=True, lowpass=7000)
    assert not {"spikes", "jumps", "noise-floor", "gaps"} & {
        warning.code for warning in after.warnings
    }
    assert [step.split()[0] for step in after.steps] == ["Despiked:", "Low-pass"]
    assert after.record == before.record
