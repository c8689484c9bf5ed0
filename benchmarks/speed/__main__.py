"""Print every speed ratio from a single run: python -m benchmarks.speed [PART…] [--quick]."""

import argparse
import importlib
import os
import pkgutil
import platform
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from .harness import Row


class PeakMemory:
    """Watches the resident memory of this process."""

    def __init__(self) -> None:
        self.peak = 0
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        process = psutil.Process()
        while True:
            self.peak = max(self.peak, process.memory_info().rss)
            time.sleep(0.05)

    def take(self) -> int:
        """The peak in bytes since the last call."""
        peak, self.peak = max(self.peak, psutil.Process().memory_info().rss), 0
        return peak


def table(rows: Iterator[Row], memory: PeakMemory) -> None:
    print("| Work | Ours | Against | Theirs | Ratio | Target | Peak MB |\n" + "|---" * 7 + "|")
    notes: dict[str, None] = {}
    for row in rows:
        target = f"≤ {row.at_most:g}" if row.at_most else ""
        target = f"≥ {row.at_least:g}" if row.at_least else target
        print(
            f"| {row.work} | {row.seconds:.3g} {row.unit} | {row.against} "
            f"| {row.other_seconds:.3g} {row.unit} | {row.ratio:,.2f} "
            f"| {target}{'' if row.met else ' **missed**'} | {memory.take() / 1e6:.0f} |",
            flush=True,
        )
        if row.note:
            notes[f"- {row.against}: {row.note}"] = None
    print("", *notes, sep="\n")


def main() -> None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    parts = [module.name for module in modules if module.name not in ("__main__", "harness")]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that all runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}: choose from {', '.join(parts)}")
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    memory = PeakMemory()
    for part in arguments.parts or parts:
        print(f"\n### {part}\n")
        table(importlib.import_module(f"benchmarks.speed.{part}").rows(arguments.quick), memory)


if __name__ == "__main__":
    main()
