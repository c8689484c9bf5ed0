"""Binary formats, each written by its own library."""

import datetime
import gzip
import itertools

import h5py
import nptdms
import numpy as np
import openpyxl
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

import sifield
from sifield import InputError
from sifield.analysis import open_record


def netcdf(path, u, format="NETCDF4"):
    time = ("time", 2.0 * np.arange(len(u)), {"units": "milliseconds since 2020-01-01"})
    xr.Dataset({"u": ("time", u, {"units": "m/s"})}, {"time": time}).to_netcdf(path, format=format)


def hdf5(path, u):
    with h5py.File(path, "w") as file:
        file.create_group("run").attrs["sampling_rate"] = 500
        file.create_dataset("run/u", data=u, chunks=(64,))


def mat73(path, u):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in {"run/u": u[None], "run/Fs": [[500.0]]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("tag", data=np.full((999, 1), 65, "u2")).attrs["MATLAB_class"] = "char"
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def tdms(path, u):
    with nptdms.TdmsWriter(path) as writer:
        for part in np.array_split(u, 3):
            writer.write_segment([nptdms.ChannelObject("run", "u", part, {"wf_increment": 0.002})])


def xlsx(path, u):
    book = openpyxl.Workbook()
    book.active.append(["Operator", "A"])
    sheet = book.create_sheet("Data")
    for row in (["Run 7"], [], ["Time", "u (m/s)"]):
        sheet.append(row)
    for i, value in enumerate(u):
        sheet.append([datetime.datetime(2020, 1, 1) + datetime.timedelta(seconds=i / 500), value])
    book.save(path)


WRITERS = {
    "a.nc": netcdf,
    "classic.nc": lambda path, u: netcdf(path, u, "NETCDF3_CLASSIC"),
    "a.h5": hdf5,
    "v73.mat": mat73,
    "a.mat": lambda path, u: savemat(path, {"run": {"u": u, "fs": 500, "who": "A"}}),
    "packed.mat": lambda path, u: savemat(path, {"hw": u, "dt": 0.002}, do_compression=True),
    "a.tdms": tdms,
    "a.xlsx": xlsx,
    "a.wav": lambda path, u: wavfile.write(path, 500, u),
    "a.npz": lambda path, u: np.savez_compressed(path, probe=u, rate=500),
    "time.npz": lambda path, u: np.savez(path, t=np.arange(len(u)) / 500, probe=u),
    "columns.npy": lambda path, u: np.save(path, np.column_stack([np.arange(len(u)) / 500, u])),
    "rows.npy": lambda path, u: np.save(
        path, np.array([np.arange(len(u)) / 500, u], ">f8", order="F")
    ),
    "fields.npy": lambda path, u: np.save(
        path, np.rec.fromarrays([np.arange(len(u)) * np.timedelta64(2, "ms"), u], names="t,u")
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_format(tmp_path, write, u, name):
    WRITERS[name](tmp_path / name, u)
    content = (tmp_path / name).read_bytes()
    for path in (tmp_path / name, write(content, "renamed"), write(gzip.compress(content), "a.gz")):
        record = open_record(path)
        assert_array_equal(record, u)
        assert record.attrs["rate"] == 500
    sifield.save(record, tmp_path / "saved.nc")
    again = open_record(tmp_path / "saved.nc")
    xr.testing.assert_equal(again, record)
    assert again.attrs["quantity"] == record.attrs["quantity"]


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0.02, 0.6, 0.99])
def test_truncated(tmp_path, write, u, name, share):
    WRITERS[name](tmp_path / name, u)
    content = (tmp_path / name).read_bytes()
    with pytest.raises(InputError, match=f"{name}: .*(truncated|damaged)"):
        open_record(write(content[: int(share * len(content))], name))


@pytest.mark.parametrize("name", ["a.tdms", "columns.npy", "a.wav"])
def test_the_whole_part_on_request(tmp_path, write, u, codes, name):
    WRITERS[name](tmp_path / name, u)
    record = open_record(write((tmp_path / name).read_bytes()[:-160], name), force=True)
    assert record.size >= 380
    assert_array_equal(record, u[: record.size])
    assert "truncated" in codes(record, "warning")


def test_arrays_that_are_no_record(tmp_path):
    for array, cause in [
        (np.array([]), "empty"),
        (np.full(9, np.nan), "empty"),
        (np.array([1.0]), "too short"),
        (np.array([{}, {}]), "pickled"),
        (np.ones(9, complex), "complex"),
        (np.array(["a", "b"]), "no numbers"),
        (np.ones((40, 50)), "--dims"),
    ]:
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(InputError, match=cause):
            open_record(tmp_path / "a.npy", rate=1)


def test_axes_of_a_bare_array(tmp_path, signal):
    array = signal(4 * 600).reshape(4, 600)
    np.save(path := tmp_path / "a.npy", array)
    assert_array_equal(open_record(path, rate=2, column=3), array[2])
    assert open_record(path, rate=2, dims="record,t").sizes == {"record": 4, "t": 600}
    np.save(path, array.T)
    assert_array_equal(open_record(path, rate=2, dims=["t", "realisation"]), array)
    np.save(path, array.reshape(40, 60))
    assert open_record(path, rate=2, spacing=3).sizes == {"t": 40, "x": 60}
    assert open_record(path, spacing=3).sizes == {"y": 40, "x": 60}


def test_netcdf_packing_fill_and_attributes(tmp_path, u):
    wanted = np.where(np.arange(400) == 7, np.nan, u)
    attrs = {"units": "cm2 s-3", "site": "mast", "sample_rate_hz": 20}
    data = xr.Dataset({"eps": ("n", wanted, attrs)}, attrs={"title": "theirs"})
    packing = {"dtype": "i4", "scale_factor": 1e-4, "add_offset": 10, "_FillValue": -5000000}
    data.to_netcdf(
        tmp_path / "a.nc", group="deep/down", engine="netcdf4", encoding={"eps": packing}
    )
    record = open_record(tmp_path / "a.nc")
    assert_allclose(record, 1e-4 * wanted)
    assert record.attrs.items() >= {"site": "mast", "title": "theirs", "rate": 20}.items()
    assert (record.name, record.attrs["quantity"]) == ("eps", "dissipation")


def test_netcdf_valid_range(tmp_path, u):
    xr.Dataset({"u": ("n", u, {"valid_max": 11.0})}).to_netcdf(tmp_path / "a.nc")
    assert_array_equal(open_record(tmp_path / "a.nc", rate=1), np.where(u > 11, np.nan, u))


def test_netcdf_folded_into_seconds(tmp_path, u):
    seconds = np.delete(np.arange(21.0), 5)
    time = ("time", seconds + 0.5, {"units": "seconds since 2023-01-01 00:00:00 00:00"})
    xr.Dataset({"u": (("time", "sample"), u.reshape(20, 20))}, {"time": time}).to_netcdf(
        tmp_path / "a.nc"
    )
    record = open_record(tmp_path / "a.nc")
    assert record.attrs["rate"] == 20
    assert_array_equal(record, np.insert(u, 100, np.full(20, np.nan)))


def test_netcdf_uneven_coordinate(tmp_path, u):
    xr.DataArray(u, {"t": np.arange(400.0) ** 1.5}, name="u").to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="uneven"):
        open_record(tmp_path / "a.nc")


def test_netcdf_with_several_heights(tmp_path, u):
    data = xr.DataArray(u.reshape(200, 2), {"time": np.arange(200) / 8}, ("time", "height"))
    data.rename("u").to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"1 \(u\[1\]\), 2 \(u\[2\]\)"):
        open_record(tmp_path / "a.nc")
    assert_array_equal(open_record(tmp_path / "a.nc", column="u[2]"), u[1::2])


def test_plane_without_coordinates(tmp_path, signal, codes):
    planes = signal(3 * 64).reshape(3, 1, 8, 8)
    dims = ("resolution_z", "resolution_y", "resolution_x")
    data = xr.Dataset({f"velocity_{a}": (dims, p) for a, p in zip("xyz", planes, strict=True)})
    data.to_netcdf(tmp_path / "dns.nc")
    record = open_record(tmp_path / "dns.nc")
    assert_array_equal(record, planes[0, 0])
    assert (record.x.attrs["units"], "spacing-assumed" in codes(record)) == ("1", True)
    record = open_record(tmp_path / "dns.nc", components=True, spacing=0.1)
    assert record.dims == ("component", "y", "x")
    assert_array_equal(record, planes[:, 0])
    assert (record.y.attrs["units"], float(record.y[1])) == ("m", 0.1)


@pytest.mark.parametrize(
    ("name", "size"),
    [("a.nc", {"nt": 50}), ("a.nc", {"nt": 9, "nx": 7}), ("a.zarr", {"nx": 30, "realisations": 2})],
)
def test_our_own_fields(tmp_path, name, size):
    model = sifield.multiscaling(tau2=0.2, scale_ratio=6)
    field = model.simulate(rng=1, **size)
    sifield.save(field, tmp_path / name)
    record = open_record(tmp_path / name)
    xr.testing.assert_allclose(record, field, rtol=1e-14)
    assert record.attrs.items() >= field.attrs.items()
    assert (record.name, sifield.load_model(record)) == ("dissipation", model)


def test_hdf5_scales_and_packing(tmp_path, u):
    counts = np.round(1000 * u).astype("i2")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["mast/v"] = np.where(np.arange(400) == 3, -1, counts)
        file["mast/v"].attrs.update(units=np.bytes_("m/s"), scale_factor=1e-3, _FillValue=-1)
        file["clock"] = 5 * np.arange(400)
        file["clock"].attrs["units"] = "ms"
        file["clock"].make_scale()
        file["mast/v"].dims[0].attach_scale(file["clock"])
    record = open_record(tmp_path / "a.h5")
    assert_allclose(record, np.where(np.arange(400) == 3, np.nan, counts / 1000))
    assert (record.attrs["rate"], record.attrs["units"]) == (200, "m s-1")


def test_sheets(tmp_path, u):
    book = openpyxl.Workbook()
    for sheet, sign in ((book.active, 1), (book.create_sheet("Back"), -1)):
        for value in ["u", *(sign * u[:9]), None, *(sign * u[10:])]:
            sheet.append([None, value])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"--sheet.*Sheet, Back"):
        open_record(tmp_path / "a.xlsx", rate=1)
    for sheet in ("back", 2):
        record = open_record(tmp_path / "a.xlsx", rate=1, sheet=sheet)
        assert_array_equal(record, np.where(np.arange(400) == 9, np.nan, -u))


TYPES = ["<f4", ">f4", "<f8", ">f8", "<i2", ">i2", "<i4"]


@pytest.mark.parametrize(("true", "claimed"), list(itertools.product(TYPES, TYPES)))
def test_raw_types(write, signal, true, claimed):
    for mean, std in ((12, 1.5), (0, 0.2), (1.5, 0.05)):
        values = signal(4096, mean, std)
        values = (values if "f" in true else np.round(1300 * values)).astype(true)
        path = write(values.tobytes(), "probe.bin")
        if claimed == true:
            assert_array_equal(open_record(path, rate=1, dtype=claimed), values)
        else:
            with pytest.raises(InputError, match=r"not look like|interleaved"):
                open_record(path, rate=1, dtype=claimed)


@pytest.mark.parametrize("dtype", TYPES[:4])
def test_raw_floats_of_every_kind_are_recognised(write, signal, dtype):
    rng = np.random.default_rng(0)
    for values in (
        rng.standard_normal(4000),
        np.exp(4 * rng.standard_normal(4000)),
        np.sin(np.arange(4000) / 50),
        signal(4000).round(2),
        signal(4000).astype("f4"),
        np.round(100 * signal(4000)),
        1e-9 * signal(4000),
        signal(4000, 101325, 0.5),
        np.where(rng.random(4000) < 0.2, np.nan, signal(4000)),
    ):
        path = write(values.astype(dtype).tobytes(), "probe.bin")
        for given in (dtype, None):
            assert_array_equal(open_record(path, rate=1, dtype=given), values.astype(dtype))


def test_raw_channels_offset_and_sign(write, signal, codes):
    table = np.column_stack([signal(3000, 33000, 900, seed) for seed in range(3)]).astype("<u2")
    path = write(b"header: 17 bytes\n" + table.tobytes(), "probe.dat")
    options = {"rate": 1, "dtype": "uint16", "offset": 17}
    record = open_record(path, channels=3, column=2, **options)
    assert_array_equal(record, table[:, 1])
    assert record.attrs["units"] == "counts"
    with pytest.raises(InputError, match="3 interleaved channels"):
        open_record(path, **options)
    assert "suspect-type" in codes(open_record(path, force=True, **options), "warning")
    with pytest.raises(InputError, match="but like uint16"):
        open_record(path, channels=3, **options | {"dtype": "int16"})
    with pytest.raises(InputError, match=r"--dtype.*looks like uint16"):
        open_record(write(table[:, 0].tobytes(), "probe.dat"), rate=1)
    with pytest.raises(InputError, match="truncated"):
        open_record(write(signal().tobytes()[:-3], "probe.dat"), rate=1, dtype="float64")


@pytest.mark.parametrize(
    ("before", "behind", "dtype"),
    [([3200], [3200], "<f8"), ([400], [], ">f4"), ([1, 400], [], ">f8")],
    ids=["Fortran", "LabVIEW", "LabVIEW in two dimensions"],
)
def test_raw_with_its_size_in_front(write, u, before, behind, dtype):
    head, tail = (np.array(part, dtype[0] + "i4").tobytes() for part in (before, behind))
    values = u.astype(dtype)
    assert_array_equal(open_record(write(head + values.tobytes() + tail, "a.bin"), rate=1), values)


def test_raw_with_a_header_of_its_own(write, u):
    path = write(np.int32([7, 30000]).tobytes() + u.astype("<f4").tobytes(), "a.bin")
    with pytest.raises(InputError, match=r"begin with a header.*--offset"):
        open_record(path, rate=1)
    assert_array_equal(open_record(path, rate=1, offset=8), u.astype("<f4"))


def test_units_that_stand_beside_a_value(tmp_path, u):
    stored = {"Data": {"u": 100 * u}, "Units": {"u": "cm/s"}, "fs": 2.5, "fs_units": "kHz"}
    savemat(tmp_path / "a.mat", stored)
    record = open_record(tmp_path / "a.mat")
    assert_allclose(record, u)
    assert record.attrs["rate"] == 2500


@pytest.mark.parametrize("dtype", ["float", "complex64", "text", "S4"])
def test_bad_types(write, dtype):
    with pytest.raises(InputError, match="dtype"):
        open_record(write(bytes(64), "probe.bin"), rate=1, dtype=dtype)
