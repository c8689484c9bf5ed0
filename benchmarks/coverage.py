"""What the studies of the other models' estimators share."""

import argparse
from collections.abc import Sequence

import numpy as np

from sifield import Parameter


def repeats(description: str, default: int) -> int:
    """The number of fits for each case, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--fits", type=int, default=default, help="fits for each case")
    return parser.parse_args().fits


def report(name: str, true: float, found: Sequence[Parameter]) -> None:
    """Print how the estimates, their errors and their intervals stand to the truth."""
    values = [each.value for each in found]
    print(
        f"  {name} = {true}: mean {np.nanmean(values):.4g}, scatter {np.nanstd(values):.2g}, "
        f"stated error {np.nanmean([each.stderr for each in found]):.2g}, "
        f"covered {np.mean([each.interval[0] <= true <= each.interval[1] for each in found]):.0%}, "
        f"reliable {np.mean([each.reliable for each in found]):.0%}",
        flush=True,
    )
