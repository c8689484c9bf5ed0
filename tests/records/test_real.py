"""Other people's files, against figures computed from them with plain NumPy."""

import nptdms
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from sifield import InputError
from sifield.analysis import open_record


@pytest.mark.parametrize(
    ("name", "given", "size", "rate", "mean", "std"),
    [
        ("boundary-layer/*burst[1-4].bin", True, 3600000, 30000, "12.8232", "1.6109"),
        ("boundary-layer/*ypos31.bin", True, 300000, 10000, "16.56060", "1.20702"),
        ("hot-film/*.npy", True, 600000, 2000, "1.45048", "0.06813"),
        ("hot-film/*.nc", False, 80000, 4000, "2.07444", "0.07148"),
        ("sonic/TOA5*", False, 18000, 20, "1.00854", "0.85779"),
        ("sonic/*.nc", False, 216000, 60, "-0.82017", "0.62607"),
        ("wake/hrep01.dat", False, 16384, 5000, "6.16257", "2.52285"),
        ("adv/*.vna", False, 23952, 200, "0.32727", "0.08313"),
        ("dns/*.txt", False, 4000, 1 / 0.0065, "0.44589", "0.13480"),
        ("formats/gruppo5*.dat", False, 20000, 1000, "17.94215", "1.57868"),
    ],
)
def test_series(records, codes, name, given, size, rate, mean, std):
    record = open_record(records / name, rate=rate if given else None).astype(float)
    assert (record.size, record.attrs["rate"]) == (size, pytest.approx(rate, rel=1e-14))
    decimals = len(mean.partition(".")[2])
    assert (f"{record.mean():.{decimals}f}", f"{record.std():.{decimals}f}") == (mean, std)
    assert (record.attrs["quantity"] == "voltage") == name.startswith("hot-film")
    assert int(record.isnull().sum()) == (69 if name == "sonic/*.nc" else 0)
    assert not codes(record, "warning")


@pytest.mark.parametrize(
    ("name", "options", "shape", "rate", "first"),
    [
        ("adv/*.xlsx", {"components": True}, (3, 23836), 200, 0.1863),
        ("dns/*.nc", {"components": True}, (3, 256, 256), None, -0.14414388),
        ("formats/U", {"column": "probe2_v"}, (10,), 5000, -0.159091),
        ("formats/short.lvm", {"column": "Response"}, (10,), 25600, 1.204792),
        ("formats/long*.lvm", {"column": "F"}, (16384,), 1 / 0.000977, 0.05253),
        (
            "formats/with*.lvm",
            {"column": "Pressão ABS.", "time_column": False, "rate": 1},
            (9,),
            1,
            1.833787,
        ),
        ("formats/testfile1.mat", {"column": "secondvar", "rate": 1}, (4,), 1, 1),
    ],
)
def test_formats(records, name, options, shape, rate, first):
    record = open_record(records / name, **options)
    assert (record.shape, record.attrs.get("rate")) == (shape, pytest.approx(rate))
    assert record.values.flat[0] == pytest.approx(first)
    assert not record.isnull().any()


def test_against_the_formats_own_libraries(records):
    path = records / "formats/raw1.tdms"
    record = open_record(path, column="Third Chan")
    assert_array_equal(record, nptdms.TdmsFile.read(path)["Layer Data"]["Third Chan"][:])
    assert (record.attrs["rate"], record.attrs["units"]) == (50000, "V")
    path = records / "formats/run2_yz32.mat"
    assert_array_equal(open_record(path, rate=2000), np.ravel(loadmat(path)["torque_trans"]))


def test_refusals(records):
    with pytest.raises(InputError, match="uneven"):
        open_record(records / "formats/with_comments.lvm", column="Volume")
    for dtype in ("float64", ">f4", "int16", "int32"):
        with pytest.raises(InputError, match="but like float32"):
            open_record(records / "boundary-layer/u_hw_ypos31.bin", rate=1e4, dtype=dtype)
