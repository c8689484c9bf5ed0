import json

import numpy as np
import pytest
from scipy.signal import lfilter


@pytest.fixture(scope="session")
def signal():
    """Make a smooth random series."""

    def make(size=400, mean=10.0, std=1.0, seed=0):
        noise = np.random.default_rng(seed).standard_normal(size + 100)
        return mean + std * lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], noise)[100:]

    return make


@pytest.fixture(scope="session")
def u(signal):
    return signal().round(4)


@pytest.fixture
def write(tmp_path):
    """Write text, lines or bytes to a file, and return its path."""

    def to_file(content, name="probe.csv", encoding="utf-8"):
        if not isinstance(content, str | bytes):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return to_file


@pytest.fixture(scope="session")
def codes():
    """The codes of a record's notes, or of those of one level."""

    def of(record, level=None):
        notes = json.loads(record.attrs["notes"])
        return {note["code"] for note in notes if level in (None, note["level"])}

    return of
