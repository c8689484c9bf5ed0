"""Invented files in the manner of each instrument."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sifield import InputError
from sifield.analysis import open_record


@pytest.fixture
def uvw(signal):
    return np.array([signal(120, mean, seed=mean).round(3) for mean in (4, 1, 0)])


def check(path, wanted, rate, **options):
    record = open_record(path, components=True, **options)
    assert_allclose(record.values, wanted, rtol=1e-13)
    assert (record.attrs["rate"], record.attrs["units"]) == (rate, "m s-1")
    return record


def test_campbell(write, uvw, codes):
    stamps = pd.date_range("2021-03-04 23:59:58", periods=120, freq="50ms")
    texts = [stamp.rstrip("0").rstrip(".") for stamp in stamps.strftime("%Y-%m-%d %H:%M:%S.%f")]
    uvw[:, 30] = np.nan
    body = [
        f'"{text}",{i},{u},{v},{w},21.5,0,0'.replace("nan", '"NAN"')
        for i, (text, u, v, w) in enumerate(zip(texts, *uvw, strict=True))
    ]
    del body[70:73]
    uvw[:, 70:73] = np.nan
    head = [
        '"TOA5","mast","CR6","1","CR6.Std.10","CPU:a.CR6","7","ts"',
        '"TIMESTAMP","RECORD","Ux","Uy","Uz","Ts","diag","batt"',
        '"TS","RN","m/s","m/s","m/s","C","","V"',
        '"","","Smp","Smp","Smp","Smp","Smp","Smp"',
    ]
    record = check(write([*head, *body], "TOA5_mast.dat"), uvw, 20)
    assert record.dims == ("component", "t")
    assert list(record.component.values) == ["u", "v", "w"]
    assert record.attrs["start_time"] == "2021-03-04T23:59:58"
    assert codes(record, "warning") == {"dropped-samples"}
    alone = open_record(write([*head, *body], "TOA5_mast.dat"))
    assert json.loads(alone.attrs["other_components"]) == ["Uy", "Uz"]


@pytest.mark.parametrize("with_date", [True, False])
def test_licor(tmp_path, uvw, with_date):
    lines = ["Model:\tLI-7500DS", "SN:\t75D-0001", "File Type:\t2", "Timestamp:\t12:00:00"]
    lines.append(
        "DATAH\tSeconds\tNanoseconds\tSequence Number\t"
        + "Date\tTime\t" * with_date
        + "CO2 (mg/m^3)\tAux 1 - U (m/s)\tAux 2 - V (m/s)\tAux 3 - W (m/s)\tAux 4 - SOS (m/s)\tCHK"
    )
    for i, (u, v, w) in enumerate(uvw.T):
        date = f"2020-06-01\t12:00:{i // 10:02}:{i % 10}00\t" * with_date
        clock = f"{1591012800 + i // 10}\t{i % 10 * 10**8}\t{15 * i}"
        lines.append(f"DATA\t{clock}\t{date}700.{i}\t{u}\t{v}\t{w}\t340.{i}\t{i:03}")
    with zipfile.ZipFile(tmp_path / "site.ghg", "w") as archive:
        archive.writestr("site.data", "\n".join(lines) + "\n")
        archive.writestr("site.metadata", "[Site]")
        archive.writestr("site-biomet.data", "DATAH")
    check(tmp_path / "site.ghg", uvw, 10)


@pytest.mark.parametrize("x_column", [True, False])
@pytest.mark.parametrize(("separator", "decimal"), [("\t", "."), ("\t", ","), (",", ".")])
def test_labview_in_segments(write, uvw, x_column, separator, decimal):
    lines = ["LabVIEW Measurement|", "Writer_Version|2", "Time|10:11:12.5", "***End_of_Header***|"]
    for start in (0, 60):
        lines += ["|", "Channels|1|", "Samples|60|", "Date|2020/01/02|", "Y_Unit_Label|cm/s|"]
        lines += ["X_Dimension|Time|", "X0|0.0E+0|", "Delta_X|0.000250|", "***End_of_Header***||"]
        lines += ["X_Value|Untitled|Comment"]
        lines += [
            f"{i / 4000:.6f}" * x_column + f"|{100 * uvw[0, i]:.6f}" + "|fan on" * (i == 5)
            for i in range(start, start + 60)
        ]
    text = "\r\n".join([*lines, ""]).replace(".", decimal).replace("|", separator)
    check(write(text, "run.txt", "latin-1"), uvw[0], 4000)


def test_dantec_hot_wire(write, uvw):
    head = ["[EXPORT FILE]", "[PROJECT HEADER]", "Name:\tjet", "No. of samples:\t120"]
    head += ["Sampling frequency [kHz]:\t5,000", "Position:\t0,00\t12,50\t0,00", "[DATA BLOCK]"]
    body = [f"{u:.3f}\t{v:.3f}".replace(".", ",") for u, v, _ in uvw.T]
    record = check(write([*head, "U1 [m/s]\tV1 [m/s]", *body], "jet.txt"), uvw[:2], 5000)
    assert list(record.component.values) == ["u", "v"]


def test_dantec_laser_doppler(write, codes):
    arrivals = np.cumsum(np.random.default_rng(0).exponential(0.5, 500)).round(4)
    head = ["DXEX v5", "jet.lda", "5:32:17 AM", "1;0,00 mm;2,00 mm;20,00 mm", "Region1"]
    head.append('"Row#"\t"AT [ms]"\t"TT [us]"\t"LDA1 [m/s]"\t')
    body = [f"{i + 1}\t{t}\t{4 + i % 7}.5\t{3 + t / 100:.6f}\t" for i, t in enumerate(arrivals)]
    path = write([*head, *(row.replace(".", ",") for row in body)], "jet.txt")
    with pytest.raises(InputError, match=r"uneven: in AT.*--resample"):
        open_record(path)
    record = open_record(path, resample=True, rate=1000)
    assert_allclose(record, 3 + (arrivals[0] + 1000 * record.t) / 100)
    assert codes(record, "warning") == {"resampled"}


def test_nortek_vector_with_its_header_file(write, uvw):
    names = ["Burst counter", "Ensemble counter                 (1-65536)"]
    names += [f"Velocity (Beam{i})   (m/s)" for i in ("1|X|East", "2|Y|North", "3|Z|Up")]
    names += ["Amplitude (Beam1)                (counts)", "Checksum     (1=failed)"]
    head = ["User setup", "Sampling rate                         32 Hz", "Head frequency  6000 kHz"]
    head += [r"[C:\a\VEC01.sen]", " 1   Month    (1-12)", "", r"[C:\a\VEC01.dat]"]
    write([*head, *(f"{i:2}   {name}" for i, name in enumerate(names, 1))], "VEC01.hdr")
    body = [f"  1 {i + 1:5} {u:8} {v:8} {w:8} {99 + i % 5} 0" for i, (u, v, w) in enumerate(uvw.T)]
    del body[50]
    uvw[:, 50] = np.nan
    check(write(body, "VEC01.dat"), uvw, 32)


def test_vectrino(write, uvw):
    body = [
        f" 0 {3 + i / 200:.3f} {i + 7} 00000011 {u} {v} {w} 0.0" + f" {90 + i % 9}" * 12
        for i, (u, v, w) in enumerate(uvw.T)
    ]
    check(write(body, "flume.vna"), uvw, 200)


def test_winadv(write, uvw):
    head = ['"WinADV32 - Version 2.0"', '"Processed ADV file"', '"WinADV Units = cm/s, degC"', ""]
    head.append("Time;Position;Flag;Vx_0;Vy_0;Vz_0;COR0_0;SNR0_0")
    body = [
        f"{0.02 + i / 25:.2f};1;0;{u:.1f};{v:.1f};{w:.1f};9{i % 9};21.{i}"
        for i, (u, v, w) in enumerate(100 * uvw.T)
    ]
    check(write([*head, *body], "flume.Vu"), uvw, 25)


def test_openfoam_probes(write, uvw):
    head = ["# Probe 0 (0 0 0)", "# Probe 1 (0.5 0 0)", "#  Probe  0  1", "#  Time"]
    body = [f"  {2 + i / 1e4:g}   (1.{i} 0 0)   ({u} {v} {w})" for i, (u, v, w) in enumerate(uvw.T)]
    path = write([*head, *body], "U")
    with pytest.raises(InputError, match=r"2 \(probe0_u\), 5 \(probe1_u\)"):
        open_record(path)
    check(path, uvw, 1e4, column="probe1_u,probe1_v,probe1_w")
    path = write([*head, *(f"{i / 1e4:g} 1.{i} {u**2}" for i, u in enumerate(uvw[0]))], "epsilon")
    assert_allclose(open_record(path, column="probe1"), uvw[0] ** 2)


def test_piv_plane_listed_by_point(write, uvw):
    head = ['TITLE = "B1"', 'VARIABLES = "x [mm]", "y [mm]", "Vx [m/s]", "Vy [m/s]"', "ZONE I=12"]
    body = [f"{i % 12 / 2} {9 - i // 12} {u} {v}" for i, (u, v, _) in enumerate(uvw.T)]
    record = open_record(write([*head, *body], "B1.dat"))
    assert record.dims == ("y", "x")
    assert_allclose(record, uvw[0].reshape(10, 12)[::-1])
    assert_allclose([record.y[1], record.x[1]], [1e-3, 5e-4])


@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("Z[mm]=13.7; Vgall[m/s]=20.0; Fs[Hz]=1000.0; v_hwa[m/s]", 1000),
        ("# fs = 30 kHz", 30000),
        ("Sample Rate (Hz),2500", 2500),
        ('"Sampling rate: 30,000 Hz"', 30000),
        ("SampleRate\t25.6 kS/s", 25600),
        ("sampling_frequency_hz: 1e4", 10000),
        ("Abtastrate: 2,5 kHz", 2500),
        ("# dt = 0.2 ms", 5000),
        ("Sample interval [us]: 50", 20000),
        ("Hot wire, sampled at 8 kHz behind a grid", 8000),
        ("# rate=250", 250),
        ("fs = 20k", 20000),
        ("Sampling period: 60 s; sample rate: 500 Hz", 500),
        ("dt = 1/1000 s", None),
        ("Sampling rate = 2^10 Hz", None),
        ("Range: FS 10 V", None),
        ("Data rate: 9600 baud", None),
        ("Flow rate: 20", None),
        ("Rate: 20 l/min", None),
        ("Fan frequency: 35 Hz", None),
        ("Low-pass filter: 10 kHz", None),
        ("Samples: 4096", None),
        ("Offset: 3", None),
    ],
)
def test_rate_in_a_header(write, u, line, rate):
    path = write([line, *u])
    if rate is None:
        with pytest.raises(InputError, match="rate is missing"):
            open_record(path)
    else:
        record = open_record(path)
        assert (record.attrs["rate"], record.size) == (rate, len(u))


@pytest.mark.parametrize(
    ("label", "factor"),
    [
        *((label, 0.01) for label in ("u (cm/s)", "U[cm s-1]", "u_cm_s", "u_cmps", "u / cm/s")),
        *((label, 0.01) for label in ("Velocity in cm/s", "u, cm/sec", "cm/s", "u (cm·s⁻¹)")),
        *((label, 0.001) for label in ("vel_mm_per_s", "u <mm/s>", "u [mm s^-1]", "u_mm/s")),
        *((label, 1) for label in ("u_ms", "u (ms-1)", "speed_mps", "U (m/s)")),
        *((label, 0.01) for label in ("u [cm/s] (filtered)", "Velocity cm/s probe 1")),
        *((label, 0.01) for label in ("U..cm.s.", "U_cm_s_", "velocityCmS", "流速（cm/s）")),
        ("wind (km/h)", 1 / 3.6),
        ("wind [knots]", 1852 / 3600),
        ("u (ft/s)", 0.3048),
    ],
)
def test_units_in_a_label(write, u, codes, label, factor):
    record = open_record(write([f"t;{label}", *(f"{i / 8};{x}" for i, x in enumerate(u))]))
    assert_allclose(record, factor * u)
    assert (record.attrs["units"], record.attrs["quantity"]) == ("m s-1", "velocity")
    assert ("units-converted" in codes(record)) == (factor != 1)


@pytest.mark.parametrize(
    "head",
    [
        ["# time in ms, velocity in cm/s", "t u"],
        ["Time unit: ms", "Velocity unit: cm/s", "Time Velocity"],
        ["# column 1: time (ms)", "# column 2: u (cm/s)"],
        ["# Sampling time in s: 60", "# All velocities are in cm/s", "Time.ms. u"],
    ],
)
def test_units_above_the_table(write, u, head):
    check(write([*head, *(f"{i / 4} {100 * x:.2f}" for i, x in enumerate(u))]), u, 4000)


@pytest.mark.parametrize(
    "head", ['("Time Step" "flow-time" "u [m/s]" "p")', "TimeStep Time U:0 p", "n t u_mps T_s"]
)
def test_monitors_of_flow_solvers(write, u, head):
    body = (f"{i + 1} {i / 50} {x} {x**2}" for i, x in enumerate(u))
    check(write([head, *body], "monitor.out"), u, 50)


def test_oscilloscope_with_settings_beside_the_table(write, u):
    settings = ["Record Length,400", "Sample Interval,1e-3", "Source,CH1", *[","] * len(u)]
    body = [f"{settings[i]},,{i / 1000 - 0.2:.3f},{x}," for i, x in enumerate(u)]
    record = open_record(write(body))
    assert_allclose(record, u)
    assert record.attrs["rate"] == 1000


def test_serial_lines_of_a_sonic(write, u):
    body = [f"\x02Q,{x:+09.4f},+000.10,M,00,\x03{i % 256:02X}" for i, x in enumerate(u)]
    assert_allclose(open_record(write(body, "sonic.txt"), rate=10, column=2), u)


def test_a_reference_speed_is_not_taken_for_the_probe(write, uvw):
    body = [f"{i / 4},{a},{b}" for i, (a, b, _) in enumerate(uvw.T)]
    assert_allclose(open_record(write(["t,U_pitot [m/s],wire [m/s]", *body])), uvw[1])
    with pytest.raises(InputError, match=r"not obvious among 2 \(U_inf\), 3 \(HW\)"):
        open_record(write(["t,U_inf,HW", *body]))


def test_other_quantities(write, u):
    def read(label, **options):
        record = open_record(write([label, *u]), rate=1, **options)
        return record.attrs["quantity"], record.attrs.get("units"), float(record[0] / u[0])

    assert read("E [mV]") == ("voltage", "V", pytest.approx(1e-3))
    assert read("eps [cm2/s3]") == ("dissipation", "m2 s-3", pytest.approx(1e-4))
    assert read("dissipation") == ("dissipation", "m2 s-3", 1)
    assert read("p [Pa]") == ("other", "Pa", 1)
    assert read("ch0") == ("unknown", None, 1)
    assert read("ch0", units="mm/s") == ("velocity", "m s-1", pytest.approx(1e-3))
    with pytest.warns(UserWarning, match="gives cm/s, but u was read as m/s"):
        assert read("u [cm/s]", units="m/s") == ("velocity", "m s-1", 1)
    with pytest.raises(InputError, match="furlongs"):
        read("u", units="furlongs")


def test_choosing_columns(write, uvw):
    body = [f"{i / 4},{a},{b},{c}" for i, (a, b, c) in enumerate(uvw.T)]
    path = write(["time,Wire A (m/s),Wire B (m/s),T (°C)", *body])
    with pytest.raises(
        InputError, match=r"among 2 \(Wire A \[m/s\]\), 3 \(Wire B \[m/s\]\): choose"
    ):
        open_record(path)
    for column in ("Wire B", "wire b", "Wire B (m/s)", 3, "3", np.int64(3)):
        assert_allclose(open_record(path, column=column), uvw[1])
    assert_allclose(open_record(path, column=[3, 2]), uvw[[1, 0]])
    for column, cause in [
        ("Wire C", "did you mean 'Wire"),
        (0, "numbered from 1"),
        (1, "holds the time"),
        ([2, 2], "different ones"),
        ([2, 4], "different quantities"),
        (2.5, "name or a whole number"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_record(path, column=column)
