"""Write and validate fields larger than memory: python -m benchmarks.scale [--folder DIR].

It needs 9 GB of disk, and exits with 1 if a command fails or takes more than 2 GB of memory.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

LIMIT = 2e9
CASES = {
    "10⁹-sample series, float32, Gaussian": "--nt 1e9 --dtype float32",
    "10⁹-sample series, float32, stable": "--nt 1e9 --dtype float32 --basis stable --alpha 1.7",
    "16,384 × 65,536 plane, float64, Gaussian": "--nt 16384 --nx 65536",
    "65,536 × 16,384 plane, float32, stable": (
        "--nt 65536 --nx 16384 --dtype float32 --basis stable --alpha 1.7"
    ),
}


def measure(*words: str) -> tuple[float, int, int]:
    """The seconds, peak resident bytes and exit code of a sifield command."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "sifield", *words], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    return time.perf_counter() - began, peak, process.returncode


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where to write; the default is the temporary folder")
    options, good = parser.parse_args(), True
    print("| Field | File | simulate | Memory | validate | Memory | Passed |\n" + "|---" * 7 + "|")
    for name, flags in CASES.items():
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            path = Path(folder, "field.nc")
            settings = ["--tau2", "0.2", "--seed", "1", *flags.split()]
            runs = measure("simulate", *settings, "-o", str(path)), measure("validate", str(path))
            size = path.stat().st_size if path.exists() else 0
        passed = all(code == 0 and peak <= LIMIT for _, peak, code in runs)
        cells = " | ".join(f"{seconds:.0f} s | {peak / 1e9:.2f} GB" for seconds, peak, _ in runs)
        print(
            f"| {name} | {size / 1e9:.1f} GB | {cells} | {'yes' if passed else 'no'} |", flush=True
        )
        good &= passed
    return int(not good)


if __name__ == "__main__":
    sys.exit(main())
