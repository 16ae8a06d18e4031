"""Vertical profiles of point density around each voxel, at three scales: the features of the noise model."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel, thread_map
from urbanlas.kernels import gridding
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import unite
from urbanlas.kernels.quantise import OFF_LATTICE, lengths

SCALES = ((2, 1), (6, 3), (12, 6))
"""A voxel's width in metres, and its height in steps. A profile is taken over three by three columns."""
STEP = 0.5
REACH = 2 * SCALES[-1][0]
"""How far, in metres, a point counts in a profile."""
ONE = 16
"""The weight of a whole point. Weights are whole numbers, so that their sums are exact."""

_TOP = 24_000
_LEVELS = 2 * _TOP + 12
_BLOCK, _BATCH = 1 << 16, 1 << 14
_PERCENTILES = (2, 20, 50, 95)
_COUNTS = ("own", "level", "beside", "just over", "just under", "over", "under", "all", "peak")
_SHARES = ("beside share", "over share", "under share", "peak share")
_HEIGHTS = ("gap over", "gap under", "widest gap under", "over 2 %", "over 20 %", "over 50 %", "over 95 %")
MEASURES = (*_COUNTS, *_SHARES, *_HEIGHTS, "over peak", "levels", "columns")
_FIRST_SHARE, _FIRST_HEIGHT = len(_COUNTS), len(_COUNTS) + len(_SHARES)


class VoxelColumns(NamedTuple):
    """Occupied voxels, column by column and from the bottom up."""

    grid: Grid
    starts: Ints
    """Cell `c` of the grid holds the voxels `starts[c]` to `starts[c + 1]`."""
    levels: Ints
    owner: Ints
    """The voxel of each point, or of each finer voxel, that it was made from."""

    @classmethod
    def of(cls, x: Floats, y: Floats, z: Floats) -> Self:
        """Return the finest voxels of one or more points in metres."""
        levels = np.empty(len(z), np.uint16)
        thread_map(partial(_level, z, levels), range(0, len(z), _BLOCK))
        return cls._binned(x, y, levels, SCALES[0][0])

    def coarser(self, width: int, steps: int) -> Self:
        """Return larger voxels made of these finest ones."""
        row, column = np.divmod(self.cells(), self.grid.columns)
        x, y = self.grid.centres()
        return self._binned(x[column], y[row], self.levels // np.uint16(steps), width)

    def cells(self) -> Ints:
        """Return the cell under each voxel."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @classmethod
    def _binned(cls, x: Floats, y: Floats, levels: Ints, width: int) -> Self:
        # A point on the edge falls in the first ring.
        grid = Grid.covering(Bounds.of(x, y), float(width)).padded(2)
        cells = gridding.cell_index(grid, x, y)
        order, first = gridding.sort_by_cell(grid, cells)
        starts, found = np.zeros(len(first), np.int32), np.empty(len(x), np.uint16)
        in_parallel(
            _with_table, len(first) - 1, _distinct, order, first, levels, found, starts[1:], least=2000
        )
        np.cumsum(starts, out=starts)
        voxels = np.empty(starts[-1], np.uint16)
        tables = order, first, levels, found, starts, voxels, cells
        in_parallel(_with_table, len(first) - 1, _number, *tables, least=2000)
        return cls(grid, starts, voxels, cells)

    def total(self, weights: Ints | None = None) -> Ints:
        """Return each voxel's sum of the weights of what it was made from; by default, `ONE` each."""
        sums = np.zeros(len(self.levels), np.int64)
        _add(self.owner, np.zeros(0, np.int64) if weights is None else weights, sums)
        return sums

    def components(self) -> Ints:
        """Return each voxel's connected component. Voxels join across a corner or one empty level."""
        parents = np.arange(len(self.levels), dtype=np.int32)
        _connect(self.starts, self.grid.columns, self.levels, parents)
        return parents

    def profiles(self, weights: Ints, steps: int, chosen: Ints) -> Ints:
        """Return `MEASURES` as bytes, a row each, of the `chosen` voxels, which are `steps` high."""
        wanted = np.zeros(len(weights), bool)
        wanted[chosen] = True
        places = np.append(0, np.cumsum(wanted))
        found = np.zeros((len(MEASURES), places[-1]), np.float32)
        tables = self.starts, self.grid.columns, self.levels, weights, places

        def measure(start: int, stop: int) -> None:
            density, spread = np.zeros((2, _LEVELS), np.int64)
            _measure(start, stop, *tables, density, spread, np.empty(4, np.int64), found)

        in_parallel(measure, len(self.starts) - 1, least=2000)
        counts, ratios = _FIRST_SHARE, _FIRST_HEIGHT
        measures = np.empty(found.shape, np.uint8)

        def as_bytes(start: int) -> None:
            own, out = found[:, start : start + _BATCH], measures[:, start : start + _BATCH]
            out[:counts] = np.minimum(20 * np.log1p(own[:counts] * np.float32(4 / ONE)), 254)
            out[counts:ratios] = 254 + 20 * np.log(own[counts:ratios] + np.float32(1e-5)) - 0.01
            out[ratios:] = lengths(own[ratios:] * np.float32(steps * STEP * 10))

        thread_map(as_bytes, range(0, found.shape[1], _BATCH))
        return measures.take(places[chosen], axis=1)


def _level(z: Floats, levels: Ints, start: int) -> None:
    steps = z[start : start + _BLOCK] + OFF_LATTICE
    steps /= STEP
    np.add(steps.clip(-_TOP, _TOP, out=steps), _TOP, out=levels[start : start + _BLOCK], casting="unsafe")


def _with_table(start: int, stop: int, work: Callable[..., None], *arrays: Array) -> None:
    work(start, stop, np.full(_LEVELS, -1, np.int32), *arrays)


@kernel
def _add(owner: Ints, weights: Ints, sums: Ints) -> None:
    for i in range(len(owner)):
        sums[owner[i]] += weights[i] if len(weights) else ONE


@kernel
def _distinct(
    start: int, stop: int, seen: Ints, order: Ints, first: Ints, levels: Ints, found: Ints, counts: Ints
) -> None:
    """List each cell's levels once, in rising order, from its place in `order` on."""
    for cell in range(start, stop):
        end = first[cell]
        for k in range(first[cell], first[cell + 1]):
            level = levels[unsigned(order[unsigned(k)])]
            if seen[level] != cell:
                seen[level], place = cell, end
                while place > first[cell] and found[place - 1] > level:
                    found[place] = found[place - 1]
                    place -= 1
                found[place] = level
                end += 1
        counts[cell] = end - first[cell]


@kernel
def _number(
    start: int,
    stop: int,
    voxel_at: Ints,
    order: Ints,
    first: Ints,
    levels: Ints,
    found: Ints,
    starts: Ints,
    voxels: Ints,
    owner: Ints,
) -> None:
    for cell in range(start, stop):
        for voxel in range(starts[cell], starts[cell + 1]):
            voxels[voxel] = found[first[cell] + voxel - starts[cell]]
            voxel_at[voxels[voxel]] = voxel
        for k in range(first[cell], first[cell + 1]):
            point = unsigned(order[unsigned(k)])
            owner[point] = voxel_at[levels[point]]


@kernel
def _connect(starts: Ints, columns: int, levels: Ints, parents: Ints) -> None:
    for cell in range(len(starts) - 1):
        if starts[cell] == starts[cell + 1]:
            continue
        for beside in (cell, cell + 1, cell + columns - 1, cell + columns, cell + columns + 1):
            first = starts[beside]
            for voxel in range(np.int64(starts[cell]), np.int64(starts[cell + 1])):
                while first < starts[beside + 1] and levels[first] + 2 < levels[voxel]:
                    first += 1
                for other in range(np.int64(first), np.int64(starts[beside + 1])):
                    if levels[other] > levels[voxel] + 2:
                        break
                    unite(parents, voxel, other)
    for voxel in range(len(parents)):
        parents[voxel] = parents[parents[voxel]]


@kernel
def _measure(
    start: int,
    stop: int,
    starts: Ints,
    columns: int,
    levels: Ints,
    weights: Ints,
    places: Ints,
    density: Ints,
    spread: Ints,
    marks: Ints,
    found: Floats,
) -> None:
    for cell in range(start, stop):
        if places[starts[cell]] == places[starts[cell + 1]]:
            continue
        low, high, total = _LEVELS, 0, 0
        for middle in range(cell - columns, cell + columns + 1, columns):
            for voxel in range(starts[middle - 1], starts[middle + 2]):
                level = levels[voxel] + 5  # Room for the layers just under the lowest.
                density[level] += weights[voxel]
                spread[level] += 2 * weights[voxel] >= ONE
                low, high, total = min(low, level), max(high, level), total + weights[voxel]
        peak, running, held, passed = low, 0, 0, 0
        for level in range(low, high + 1):
            running, held = running + density[level], held + (spread[level] > 0)
            peak = level if density[level] > density[peak] else peak
            while passed < 4 and (100 * running > _PERCENTILES[passed] * total or not total):
                marks[passed], passed = level, passed + 1
        whole, voxel, under, previous, widest = max(total, 1), starts[cell], 0, -1, 0
        for level in range(low, high + 1):
            gap = level - previous if previous >= 0 else 0
            while voxel < starts[cell + 1] and places[voxel] == places[voxel + 1]:
                voxel += 1
            if voxel < starts[cell + 1] and levels[voxel] + 5 == level:
                row = places[voxel]
                beside = density[level - 1] + density[level] + density[level + 1] - weights[voxel]
                over = total - under - density[level]
                following = level + 1
                while following <= high and not spread[following]:
                    following += 1
                values = (
                    weights[voxel], density[level] - weights[voxel], beside,
                    density[level + 2] + density[level + 3] + density[level + 4] + density[level + 5],
                    density[level - 2] + density[level - 3] + density[level - 4] + density[level - 5],
                    over, under, total, density[peak],
                    beside, over, under, density[peak],
                    (following - level) * (following <= high), gap, max(widest, gap),
                    level - marks[0], level - marks[1], level - marks[2], level - marks[3],
                    level - peak, held, spread[level],
                )  # fmt: skip
                for k in range(len(values)):
                    found[k, row] = values[k] / whole if _FIRST_SHARE <= k < _FIRST_HEIGHT else values[k]
                voxel += 1
            under += density[level]
            if spread[level]:
                previous, widest = level, max(widest, gap) if level > marks[0] else 0
        for level in range(low, high + 1):
            density[level] = spread[level] = 0
