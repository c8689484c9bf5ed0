"""Sums of products of shifted powers.

Each row of `powers` is one power of a flattened tile, with zero in its gaps. `runs` lists
(start, stop, slot): the terms from start to stop are added to that slot of the output.
"""

import numpy as np

from sifield._compute import summing_kernel

# Short enough that what one lag has read is still in the first cache for the next.
_STRETCH = 1024


@summing_kernel
def add_totals(powers: np.ndarray, runs: np.ndarray, out: np.ndarray) -> None:
    """Add the sum of each power to out[slot, power]."""
    for run in range(len(runs)):
        for power in range(len(powers)):
            values = powers[power, runs[run, 0] : runs[run, 1]]
            total = 0.0
            for i in range(values.size):
                total += values[i]
            out[runs[run, 2], power] += total


@summing_kernel
def add_counts(known: np.ndarray, runs: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    """Add to out[slot, pattern] the places where all of shifts[pattern] are known (uint8)."""
    both = np.empty(_STRETCH, np.uint8)
    for run in range(len(runs)):
        for start in range(runs[run, 0], runs[run, 1], _STRETCH):
            size = min(_STRETCH, runs[run, 1] - start)
            for pattern in range(len(shifts)):
                both[:size] = 1
                for shift in shifts[pattern]:
                    other = known[start + shift :]
                    for i in range(size):
                        both[i] &= other[i]
                total = np.uint16(0)
                for i in range(size):
                    total = np.uint16(total + both[i])
                out[runs[run, 2], pattern] += total


@summing_kernel
def add_products(
    powers: np.ndarray, runs: np.ndarray, factors: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Add Σᵢ Πₖ powers[factors[order, k], i + shifts[pattern, k]] to out[slot, order, pattern]."""
    points = shifts.shape[1]
    partial = np.empty(_STRETCH)
    for run in range(len(runs)):
        for start in range(runs[run, 0], runs[run, 1], _STRETCH):
            size = min(_STRETCH, runs[run, 1] - start)
            for order in range(len(factors)):
                for pattern in range(len(shifts)):
                    a = powers[factors[order, 0], start + shifts[pattern, 0] :]
                    b = powers[factors[order, 1], start + shifts[pattern, 1] :]
                    total = 0.0
                    if points == 2:
                        for i in range(size):
                            total += a[i] * b[i]
                    else:
                        c = powers[factors[order, 2], start + shifts[pattern, 2] :]
                        if points == 3:
                            for i in range(size):
                                total += a[i] * b[i] * c[i]
                        else:
                            for i in range(size):
                                partial[i] = a[i] * b[i] * c[i]
                            for point in range(3, points - 1):
                                d = powers[factors[order, point], start + shifts[pattern, point] :]
                                for i in range(size):
                                    partial[i] *= d[i]
                            d = powers[factors[order, -1], start + shifts[pattern, -1] :]
                            for i in range(size):
                                total += partial[i] * d[i]
                    out[runs[run, 2], order, pattern] += total
