import json

import numpy as np
import pytest


@pytest.fixture
def probe(write, u):
    rows = (f"{2 * i};{100 * x:.2f};{i % 3}" for i, x in enumerate(u) if i != 9)
    return write(["t [ms];[bold]u [cm/s];flag", *rows])


def test_table(cli, probe):
    result = cli("info", probe)
    assert result.exit_code == 0
    for text in (
        "[bold]u",
        "semicolon",
        "500 Hz, from the column t",
        "1 missing",
        "dropped-samples",
    ):
        assert text in result.stdout


def test_json(cli, probe, u):
    found = json.loads(cli("info", probe, "--json").stdout)
    assert found["record"]["mean"] == pytest.approx(np.delete(u, 9).mean())
    assert [column["use"] for column in found["files"][0]["columns"]] == ["time", "record", None]
    assert found["problem"] is None


def test_what_is_understood_is_shown_even_if_more_is_needed(cli, write, u):
    path = write(["left,right", *(f"{x},{-x}" for x in u)])
    result = cli("info", path)
    assert result.exit_code == 2
    assert "right" in result.stdout
    assert "--column" in result.stderr
    found = json.loads(cli("info", path, "--column", "left", "--json").stdout)
    assert found["record"] is None
    assert "rate is missing" in found["problem"]


def test_patterns_and_calibration_flags(cli, write, u):
    for name in ("a.bin", "b.bin"):
        write(np.sqrt(1 + 2 * np.sqrt(u)).tobytes(), name)
    write((f"{speed} {(1 + 2 * speed**0.5) ** 0.5}" for speed in range(2, 20, 2)), "points.txt")

    def mean(*flags):
        result = cli("info", "*.bin", "--rate", 10, "--json", *flags)
        return json.loads(result.stdout)["record"]["mean"] if result.stdout else result.stderr

    # U = ((E² − 1) / 2)²
    for flags in (
        ["--kings-law", 1, 2, 0.5],
        ["--polynomial", "0.25,0,-0.5,0,0.25"],
        ["--calibration", "points.txt"],
        ["--calibration", "points.txt", "--calibration-law", 4],
    ):
        assert mean(*flags) == pytest.approx(u.mean())
    assert "not several" in mean("--kings-law", 1, 2, 0.5, "--polynomial", "0,1")
    assert "lowest power first" in mean("--polynomial", "a,b")
    assert "add --calibration" in mean("--calibration-law", "king")
