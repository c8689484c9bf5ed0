"""Sums of powers of increments and of window means. `runs` lists (start, stop, slot)."""

import numpy as np

from sifield._compute import kernel, summing_kernel

#: The kernels sum every whole order from 1 to this one at once.
WHOLE_ORDERS = 6

_STRETCH = 2048


@summing_kernel
def add_increment_powers(
    values: np.ndarray, runs: np.ndarray, lags: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ|δ|ᵖ to out[slot, 0, p − 1, lag] and Σδᵖ to out[slot, 1, p − 1, lag]."""
    for run in range(len(runs)):
        for start in range(runs[run, 0], runs[run, 1], _STRETCH):
            here = values[start : min(start + _STRETCH, runs[run, 1])]
            for lag in range(lags.size):
                there = values[start + lags[lag] :]
                s1 = s2 = s3 = s4 = s5 = s6 = a1 = a3 = a5 = 0.0
                for i in range(here.size):
                    d = there[i] - here[i]
                    d = d if d == d else 0.0
                    d2 = d * d
                    d3 = d2 * d
                    s1 += d
                    a1 += abs(d)
                    s2 += d2
                    s3 += d3
                    a3 += abs(d3)
                    s4 += d2 * d2
                    s5 += d3 * d2
                    a5 += abs(d3) * d2
                    s6 += d3 * d3
                absolute, signed = (a1, s2, a3, s4, a5, s6), (s1, s2, s3, s4, s5, s6)
                for p in range(WHOLE_ORDERS):
                    out[runs[run, 2], 0, p, lag] += absolute[p]
                    out[runs[run, 2], 1, p, lag] += signed[p]


@kernel
def running_sums(values: np.ndarray) -> np.ndarray:
    """Running sums from zero, in two parts (high, low), with gaps counted as zero.

    The low part holds what rounding took from the high one. Without it, a quiet window after a
    burst would be lost in the burst's round-off, and with it every low or negative order.
    """
    sums = np.empty((2, values.size + 1))
    high = low = sums[0, 0] = sums[1, 0] = 0.0
    for i in range(values.size):
        value = values[i] if values[i] == values[i] else 0.0
        total = high + value
        taken = total - high
        low += (high - (total - taken)) + (value - taken)
        high = total
        sums[0, i + 1], sums[1, i + 1] = high, low
    return sums


@kernel
def clear_ahead(values: np.ndarray) -> np.ndarray:
    """The number of samples from each one up to the next gap."""
    clear = np.empty(values.size)
    count = 0
    for i in range(values.size - 1, -1, -1):
        count = count + 1 if values[i] == values[i] else 0
        clear[i] = count
    return clear


@kernel
def window_means(
    sums: np.ndarray, clear: np.ndarray, start: int, scale: int, fill: float, out: np.ndarray
) -> int:
    """Put in `out` the means of windows from `start` on, with `fill` for those that touch a gap.

    Returns the number that touch none. This kernel must not reorder its arithmetic.
    """
    high0, high1 = sums[0, start:], sums[0, start + scale :]
    low0, low1 = sums[1, start:], sums[1, start + scale :]
    ahead = clear[start:]
    share, length = 1 / scale, float(scale)
    count = 0
    for i in range(out.size):
        mean = abs((high1[i] - high0[i]) + (low1[i] - low0[i])) * share
        whole = ahead[i] >= length
        out[i] = mean if whole else fill
        count += whole
    return count


@summing_kernel
def add_window_powers(
    sums: np.ndarray,
    clear: np.ndarray,
    runs: np.ndarray,
    scales: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the sum of the window means to the power p to out[slot, p − 1, scale]."""
    buffer = np.empty(_STRETCH // 4)
    for run in range(len(runs)):
        for start in range(runs[run, 0], runs[run, 1], buffer.size):
            means = buffer[: runs[run, 1] - start]
            for scale in range(scales.size):
                whole = window_means(sums, clear, start, scales[scale], 0.0, means)
                counts[runs[run, 2], scale] += whole
                s1 = s2 = s3 = s4 = s5 = s6 = 0.0
                for i in range(means.size):
                    m = means[i]
                    m2 = m * m
                    m3 = m2 * m
                    s1 += m
                    s2 += m2
                    s3 += m3
                    s4 += m2 * m2
                    s5 += m3 * m2
                    s6 += m3 * m3
                totals = (s1, s2, s3, s4, s5, s6)
                for p in range(WHOLE_ORDERS):
                    out[runs[run, 2], p, scale] += totals[p]
