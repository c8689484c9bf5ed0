"""Adding single jumps to the samples whose sets hold them. All is in units of the grid's steps."""

import math

import numpy as np

from .._compute import kernel
from .engine import HUGE, Array

# Boxes are placed in stretches of 2^15 samples, so that one random double gives three places.
_BITS = 15


@kernel
def _box_length(at_least: Array, shortest: int, rng: np.random.Generator) -> int:
    """A length above `shortest`, where ``at_least[d]`` is the rate of boxes longer than d."""
    level = at_least[shortest] * (1 - rng.random())
    low, high = shortest, at_least.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if at_least[middle] >= level:
            low = middle
        else:
            high = middle
    return high


@kernel
def scatter_boxes(
    steps: Array,
    length: int,
    at_least: Array,
    sizes: Array,
    rates: Array,
    rng: np.random.Generator,
) -> None:
    """Add to `steps` the two ends of each box of fixed height that starts in the first `length`.

    The many short boxes are counted out by length, so that only their places are drawn.
    """
    start = 0
    while start < length:
        bits = _BITS
        while 1 << bits > length - start:
            bits -= 1
        mask = np.uint64((1 << bits) - 1)
        opening = steps[start:]
        for kind in range(sizes.size):
            size, rate = sizes[kind], rates[kind] * (1 << bits)
            d = 0
            while d + 1 < at_least.size and rate * (at_least[d] - at_least[d + 1]) > 2:
                closing = steps[start + d + 1 :]
                left = rng.poisson(rate * (at_least[d] - at_least[d + 1]))
                while left > 0:
                    word = np.uint64(np.int64(rng.random() * 2.0**53))
                    for _ in range(min(left, 3)):
                        opening[word & mask] += size
                        closing[word & mask] -= size
                        word >>= np.uint64(_BITS)
                    left -= 3
                d += 1
            for _ in range(rng.poisson(rate * at_least[d])):
                place = int(rng.random() * (1 << bits))
                opening[place] += size
                opening[place + _box_length(at_least, d, rng)] -= size
        start += 1 << bits


@kernel
def add_running_sum(steps: Array, skip: int, out: Array) -> None:
    """Add to `out` the running sum of `steps` from index `skip` on."""
    level = steps[:skip].sum()
    steps = steps[skip:]
    for i in range(out.size):
        level += steps[i]
        out[i] += level


@kernel
def add_boxes(out: Array, starts: Array, stops: Array, sizes: Array) -> None:
    """Add each box sample by sample, which no size can spoil."""
    for n in range(sizes.size):
        for i in range(max(starts[n], 0), min(stops[n], out.size)):
            out[i] += sizes[n]


@kernel
def paint_rows(
    out: Array,
    nx: int,
    first_row: int,
    times: Array,
    places: Array,
    sizes: Array,
    edges: Array,
    left: Array,
    right: Array,
    weight: Array,
    speed: float,
) -> None:
    """Add the jumps, sorted by time, to the first `nx` columns: one interval for each in a row."""
    steps = np.empty(nx + 1)
    end = float(nx)
    for row in range(out.shape[0]):
        now = float(first_row + row)
        line = out[row]
        steps[:] = 0.0
        slab = edges.size - 2
        oldest = np.searchsorted(times, now - edges[-1], "right")
        for n in range(oldest, np.searchsorted(times, now)):
            age = now - times[n]
            while age < edges[slab]:
                slab -= 1
            centre = places[n] + speed * age + 1.0
            low = np.uint64(np.int64(min(max(centre - right[slab], 0.0), end)))
            high = np.uint64(np.int64(min(max(centre - left[slab], 0.0), end)))
            size = sizes[n] * weight[slab]
            if abs(size) <= HUGE:
                steps[low] += size
                steps[high] -= size
            elif weight[slab] != 0:
                line[low:high] += size
        add_running_sum(steps, 0, line[:nx])


@kernel
def paint_probe(
    out: Array,
    times: Array,
    places: Array,
    sizes: Array,
    first_slabs: Array,
    last_slabs: Array,
    edges: Array,
    left: Array,
    right: Array,
    weight: Array,
    speed: float,
) -> None:
    """Add the jumps to the series at x = 0, each within the slabs that may hold it."""
    for n in range(times.size):
        slab, last = first_slabs[n], last_slabs[n]
        if slab > last:
            continue
        stop = min(math.ceil(times[n] + edges[last + 1]), out.size)
        for row in range(max(math.ceil(times[n] + edges[slab]), 0), stop):
            age = row - times[n]
            while slab < last and age >= edges[slab + 1]:
                slab += 1
            if left[slab] <= places[n] + speed * age < right[slab] and weight[slab] != 0:
                out[row] += sizes[n] * weight[slab]


@kernel
def box_lengths(at_least: Array, count: int, rng: np.random.Generator) -> Array:
    lengths = np.empty(count, np.int64)
    for n in range(count):
        lengths[n] = _box_length(at_least, 0, rng)
    return lengths
