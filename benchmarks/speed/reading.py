"""Reading a long CSV file, against pandas told its format."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from sifield import analysis

from .harness import Row, in_turns

_NOTE = "we also find the layout, check every stamp and look for fillers, in all threads"


def _digits(values: np.ndarray, width: int) -> np.ndarray:
    powers = 10 ** np.arange(width - 1, -1, -1)
    return (values[:, None] // powers % 10 + ord("0")).astype(np.uint8)


def _write(path: Path, size: int) -> None:
    """Write rows such as 012.345633,14.53210 at 30 kHz. np.savetxt would take half a minute."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(b"time [s],u [m/s]\n")
        for start in range(0, size, 10**5):
            micros = np.rint(np.arange(start, min(start + 10**5, size)) / 0.03).astype(np.int64)
            speeds = np.rint(1e5 * rng.normal(15, 1, len(micros))).astype(np.int64)
            digits = np.hstack([_digits(micros, 9), _digits(speeds, 7)])
            file.write(np.insert(digits, [3, 9, 11, 16], list(b".,.\n"), axis=1).tobytes())


def rows(quick: bool) -> Iterator[Row]:
    size = 10**4 if quick else 10**7
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "probe.csv")
        _write(path, size)
        theirs, ours = in_turns(
            lambda: pd.read_csv(path, sep=",", dtype=np.float64), lambda: analysis.open_record(path)
        )
    yield Row(
        f"Read a CSV of {size:,} rows", ours, "pandas.read_csv", theirs, at_most=1.5, note=_NOTE
    )
