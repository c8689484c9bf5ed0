"""Tiles: pieces of a record that fit in the cache, with a halo of their neighbours' samples."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .blocks import Blocks

#: A start and a stop for each dimension.
Box = tuple[tuple[int, int], ...]
#: The samples needed before and after a box, for each dimension.
Halo = tuple[tuple[int, int], ...]
Reader = Callable[[Box], np.ndarray]

# In samples. A usual tile is long enough for its kernel to outlast the Python around it.
_USUAL_TILE = 2**18
_LARGEST_TILE = 2**22


def box_shape(
    shape: Sequence[int], halo: Halo, least: Sequence[int], usual: int, most: int
) -> list[int]:
    """Sides for boxes of about `usual` samples, filled from the last dimension.

    A wide halo makes them larger, so that it is not most of the work, while a box with its halo
    stays under `most` samples.
    """
    widths = [before + after for before, after in halo]

    def held(sides: Sequence[int]) -> int:
        return math.prod(map(min, shape, map(operator.add, sides, widths)))

    for multiple in (8, 4, 2, 1, 0.5):
        sides = [
            min(size, max(floor, int(multiple * width)))
            for size, floor, width in zip(shape, least, widths, strict=True)
        ]
        if held(sides) <= most:
            break
    for axis in reversed(range(len(sides))):
        growth = min(usual / math.prod(sides), most / held(sides))
        sides[axis] = min(shape[axis], max(sides[axis], int(sides[axis] * growth)))
    return sides


def split(box: Box, sides: Sequence[int]) -> list[Box]:
    """Cut `box` into nearly equal boxes with at most these sides, in storage order."""
    spans = []
    for (start, stop), side in zip(box, sides, strict=True):
        parts = -((start - stop) // side)
        edges = [start + (stop - start) * part // parts for part in range(parts + 1)]
        spans.append(list(itertools.pairwise(edges)))
    return list(itertools.product(*spans))


def volume(box: Box) -> int:
    return math.prod(stop - start for start, stop in box)


def widen(box: Box, halo: Halo, shape: Sequence[int]) -> Box:
    """`box` with as much of its halo as lies inside the record."""
    return tuple(
        (max(0, start - before), min(size, stop + after))
        for (start, stop), (before, after), size in zip(box, halo, shape, strict=True)
    )


def slices(box: Box, within: Box | None = None) -> tuple[slice, ...]:
    """The index of `box` in the whole record, or in an array that holds the box `within`."""
    corner = [0] * len(box) if within is None else [start for start, _ in within]
    return tuple(slice(a - origin, b - origin) for (a, b), origin in zip(box, corner, strict=True))


def _ready_to_transpose(source: np.ndarray) -> np.ndarray:
    """A compact copy whose rows are not a power of two apart, which would thrash the cache."""
    width = source.shape[-1]
    spare = 8 if width % 16 == 0 else 0
    copy = np.empty((*source.shape[:-1], width + spare), source.dtype)[..., :width]
    copy[...] = source
    return copy


@dataclass(frozen=True, eq=False)
class Layout:
    """How one measure sees a record."""

    shape: tuple[int, ...]
    kept: tuple[int, ...]
    along: tuple[int, ...]
    halo: Halo
    blocks: Blocks

    @cached_property
    def pooled(self) -> tuple[int, ...]:
        return tuple(a for a in range(len(self.shape)) if a not in self.kept + self.along)

    @cached_property
    def axes(self) -> tuple[int, ...]:
        return self.kept + self.pooled + self.along

    def tiles(self, box: Box) -> list[Box]:
        """Cut `box` into tiles. The cuts do not depend on the number of threads."""
        # Across the storage order, take whole cache lines.
        last = len(self.shape) - 1
        least = [16 if axis == last else 1 for axis in self.axes]
        extent = [box[axis][1] - box[axis][0] for axis in self.axes]
        halo = tuple(self.halo[axis] for axis in self.axes)
        sides = box_shape(extent, halo, least, _USUAL_TILE, _LARGEST_TILE)
        return split(box, [sides[self.axes.index(axis)] for axis in range(last + 1)])

    def load(self, box: Box, read: Reader) -> Iterator[tuple[tuple[int, ...], "Tile"]]:
        """Yield the tile of each kept index in `box`."""
        inside = widen(box, self.halo, self.shape)
        source = read(inside)
        if np.ma.isMaskedArray(source):
            source = np.ma.filled(source.astype(np.float64), np.nan)
        if self.axes[-1] != len(self.shape) - 1:
            source = _ready_to_transpose(source)
        source = source.transpose(self.axes)
        whole = tuple((a - h[0], b + h[1]) for (a, b), h in zip(box, self.halo, strict=True))
        free = self.pooled + self.along
        shape = [whole[axis][1] - whole[axis][0] for axis in free]
        target = tuple(slices(inside, whole)[axis] for axis in free)
        for index in np.ndindex(source.shape[: len(self.kept)]):
            if inside == whole:
                values = np.require(source[index], np.float64, ["C", "A", "E"])
            else:
                values = np.empty(shape)
                values[target] = source[index]
                for axis, filled in enumerate(target):
                    view = values.swapaxes(0, axis)
                    view[: filled.start] = view[filled.stop :] = np.nan
            values = values.reshape(-1, *shape[len(self.pooled) :])
            values.flags.writeable = False
            group = tuple(box[axis][0] + i for axis, i in zip(self.kept, index, strict=True))
            yield group, Tile(values, box, self)


@dataclass(frozen=True, eq=False)
class Tile:
    """Rows × samples in float64, halo included. Gaps, and all beyond the record, are NaN.

    The cores of the tiles cover the record once. A measure along several dimensions has an axis
    for each; `start`, `size` and `before` then describe the last.
    """

    #: The values, read-only: they may be the record's own memory.
    view: np.ndarray
    box: Box
    layout: Layout

    @cached_property
    def values(self) -> np.ndarray:
        """A copy of `view` that may be changed."""
        return self.view.copy()

    @property
    def start(self) -> int:
        """Where in its row the core starts."""
        return self.box[self.layout.along[-1]][0]

    @property
    def size(self) -> int:
        """The samples in a row of the core."""
        return self.box[self.layout.along[-1]][1] - self.start

    @property
    def before(self) -> int:
        """The column of `values` at which the core starts."""
        return self.layout.halo[self.layout.along[-1]][0]

    @property
    def core_index(self) -> tuple[slice, ...]:
        spans = [(self.layout.halo[axis][0], self.box[axis]) for axis in self.layout.along]
        return slice(None), *(slice(skip, skip + b - a) for skip, (a, b) in spans)

    @property
    def core(self) -> np.ndarray:
        """`values` without the halo."""
        return self.values[self.core_index]

    @property
    def rows(self) -> np.ndarray:
        """The number of each row in the pooled record."""
        rows = np.zeros(1, np.int64)
        for axis in self.layout.pooled:
            rows = np.add.outer(rows * self.layout.shape[axis], np.arange(*self.box[axis])).ravel()
        return rows

    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """Cut the core into runs that each lie in one row and one block.

        Returns the numbers of the blocks met, and a table of (start, stop, slot), with start and
        stop as indices of ``values.ravel()`` and slot as an index of those numbers.
        """
        layout, last = self.layout, self.layout.along[-1]
        edges = layout.blocks.edges[last]
        inner = edges[(edges > self.start) & (edges < self.start + self.size)]
        cuts = np.concatenate(([self.start], inner, [self.start + self.size]))
        origins = np.zeros(1, np.int64)
        numbers = layout.blocks.numbers.transpose(layout.axes)[(0,) * len(layout.kept)]
        for place, axis in enumerate(layout.pooled + layout.along):
            positions = cuts[:-1] if axis == last else np.arange(*self.box[axis])
            cells = layout.blocks.edges[axis].searchsorted(positions, side="right") - 1
            numbers = numbers.take(cells, axis=place)
            (start, stop), (before, after) = self.box[axis], layout.halo[axis]
            side = before + stop - start + after
            origins = np.add.outer(origins * side, positions + (before - start)).ravel()
        blocks, slots = np.unique(numbers.ravel(), return_inverse=True)
        stops = (origins.reshape(-1, cuts.size - 1) + np.diff(cuts)).ravel()
        return blocks, np.column_stack((origins, stops, slots))
