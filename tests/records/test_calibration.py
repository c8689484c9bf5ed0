import numpy as np
import pytest
from numpy.testing import assert_allclose

from sifield import InputError
from sifield.analysis import Calibration, open_record

SPEEDS = np.array([1.0, 2, 4, 7, 10, 14, 18, 25])


def volts(speed):
    return np.sqrt(1.6 + 0.9 * np.asarray(speed) ** 0.42)


def test_kings_law_inverts_and_has_no_velocity_below_rest():
    wire = Calibration.kings_law(1.6, 0.9, 0.42)
    assert_allclose(wire(volts(SPEEDS)), SPEEDS)
    assert np.isnan(wire(1.2))


@pytest.mark.parametrize("n", [None, 0.42])
def test_fit_recovers_kings_law_and_leaves_out_still_air(n):
    wire = Calibration.fit([1.4, *volts(SPEEDS)], [0, *SPEEDS], n=n)
    assert_allclose(wire.coefficients, [1.6, 0.9, 0.42], rtol=1e-7)
    assert wire.voltage_range == (volts(1), volts(25))


def test_fits_minimise_the_misfit_in_velocity():
    noisy = SPEEDS + np.random.default_rng(0).normal(0, 0.05, 8)
    cubic = Calibration.fit(volts(SPEEDS), noisy, law="polynomial", degree=3)
    assert_allclose(cubic.coefficients, np.polyfit(volts(SPEEDS), noisy, 3)[::-1], rtol=1e-7)
    wire = Calibration.fit(volts(SPEEDS), noisy)
    for nudge in 1e-4 * np.vstack([np.eye(3), -np.eye(3)]):
        other = Calibration.kings_law(*(wire.coefficients + nudge))
        assert np.sqrt(np.mean((other(volts(SPEEDS)) - noisy) ** 2)) > wire.residual


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ([], "{u} {e}"),
        ([], "{e},{u}"),
        (["velocity;voltage"], "{u};{e}"),
        (["No.\tU [cm/s]\tT [°C]\tE [mV]"], "1\t{cm}\t20.5\t{mv}"),
    ],
)
def test_tables(write, header, row):
    rows = [row.format(u=u, e=volts(u), cm=100 * u, mv=1000 * volts(u)) for u in SPEEDS]
    wire = Calibration.from_table(write([*header, *rows]))
    assert_allclose(wire.coefficients, [1.6, 0.9, 0.42], rtol=1e-7)


def test_a_record_is_calibrated_and_extrapolation_reported(write, u, codes):
    path = write(["E [V]", *volts(u)])
    assert open_record(path, rate=1).attrs["quantity"] == "voltage"
    record = open_record(path, rate=1, calibration=Calibration.fit(volts(SPEEDS), SPEEDS))
    assert_allclose(record, u, rtol=1e-7)
    assert (record.attrs["units"], codes(record)) == ("m s-1", {"calibrated"})
    slow = Calibration.fit(volts(SPEEDS[:5]), SPEEDS[:5])
    assert "calibration-range" in codes(open_record(path, rate=1, calibration=slow), "warning")


def test_calibrations_that_do_not_apply(write, u):
    with pytest.raises(InputError, match="needs volts"):
        open_record(write(["u [m/s]", *u]), rate=1, calibration=Calibration.kings_law(1, 1))
    with pytest.raises(InputError, match="no velocity for most"):
        open_record(write(volts(u)), rate=1, calibration=Calibration.kings_law(9, 1))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Calibration.kings_law(1, -1), "B in King's law"),
        (lambda: Calibration.kings_law(np.nan, 1), "finite"),
        (lambda: Calibration.polynomial([3]), "does not depend"),
        (lambda: Calibration.fit([1, 2], [1, 2]), "add points"),
        (lambda: Calibration.fit([1, 2], [1]), "one length"),
        (lambda: Calibration.fit(3 - volts(SPEEDS), SPEEDS), "voltage falls"),
        (lambda: Calibration.fit(SPEEDS, volts(SPEEDS)), "which column is which"),
        (lambda: Calibration.fit(SPEEDS, SPEEDS, law="spline"), "law must be"),
    ],
)
def test_bad_calibrations(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
