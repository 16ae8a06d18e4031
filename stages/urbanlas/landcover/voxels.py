"""Voxel-grid downsampling, and the k-nearest-neighbour graph of the voxel centroids.

Voxels even out point density: a very dense survey fills the same ones as a dense one, and overlapping strips
add none. In a sparse survey each point is a voxel, and its neighbours are further away.
"""

from dataclasses import dataclass

import numpy as np

from urbanlas.core.arrays import Bools, Ints
from urbanlas.core.grid import Grid
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.gridding import sort_by_cell
from urbanlas.kernels.jit import kernel
from urbanlas.landcover.table import taken

NEIGHBOURS = 10
"""The k of the k nearest neighbours, counting the voxel itself."""

_SEARCH_RADIUS = 8000  # In millimetres.
_MIN_CHUNK = 20_000


@dataclass(frozen=True)
class Voxels:
    """The occupied voxels of a block, sorted by grid cell and then upwards, with their k-NN graph."""

    owner: Ints
    """The voxel index of each point."""
    order: Ints
    first: Ints
    """Voxel `v` holds the points `order[first[v]:first[v + 1]]`."""
    columns: Ints
    """The flat index of the `grid` cell under each voxel."""
    grid: Grid
    centres: Ints
    """The centroid of each voxel's points, (voxels, 3) in millimetres."""
    neighbours: Ints
    """Voxel indices, (voxels, `NEIGHBOURS`), nearest first; padded with the voxel's own if too few."""

    def __len__(self) -> int:
        return len(self.centres)

    @classmethod
    def of(cls, places: Ints, extent: tuple[int, int], size: int) -> "Voxels":
        """Voxelise `places`, (n, 3) with n > 0, into cubes of side `size`.

        `extent` is the block's size north to south and west to east. All are in integer millimetres.
        """
        grid = Grid(size / 1000, 0, 0, extent[0] // size, extent[1] // size)
        cells, levels = column_of(places, grid), places[:, 2] // size
        levels -= levels.min()
        upward, _ = sort_by_cell(Grid(1, 0, 0, 1, int(levels.max()) + 1), levels)
        order = upward[sort_by_cell(grid, cells[upward])[0]]
        owner, first = np.empty(len(places), np.int32), np.empty(len(places) + 1, np.int32)
        first = first[: _number_voxels(order, cells, levels, owner, first) + 1].copy()
        columns = cells[order[first[:-1]]]
        del cells, levels, upward
        centres = np.empty((len(columns), 3), np.int32)
        in_parallel(_centroids, len(centres), places, order, first, centres, least=_MIN_CHUNK)
        neighbours = np.empty((len(centres), NEIGHBOURS), np.int32)
        starts = sort_by_cell(grid, columns)[1]
        in_parallel(
            _k_nearest, len(centres), centres, starts, *grid.shape, size, neighbours, least=_MIN_CHUNK
        )
        return cls(owner, order, first, columns, grid, centres, neighbours)

    def mean(self, values: Ints) -> Ints:
        """Return the per-voxel mean of per-point `values`, rounded, in the same dtype."""
        means = np.empty(len(self), values.dtype)
        in_parallel(_mean, len(self), values, self.order, self.first, means, least=5 * _MIN_CHUNK)
        return means

    def spread(self, values: Ints) -> Ints:
        """Return per-voxel `values` as per-point values."""
        return taken(values, self.owner)

    def pooled(self, values: Ints, times: int = 1) -> Ints:
        """Smooth per-voxel bytes by the mean over the k nearest neighbours, in `times` iterations."""
        for _ in range(times):
            means = np.empty(len(self), np.uint8)
            in_parallel(_knn_mean, len(self), values, self.neighbours, means, least=5 * _MIN_CHUNK)
            values = means
        return values

    def alike(self, kinds: Ints) -> Bools:
        """Return a mask, (voxels, `NEIGHBOURS`), of the near neighbours with the voxel's label in `kinds`.

        Near is within √2 times the distance to the second nearest.
        """
        alike = np.empty(self.neighbours.shape, bool)
        in_parallel(_same_label, len(self), kinds, self.centres, self.neighbours, alike, least=_MIN_CHUNK)
        return alike


def column_of(places: Ints, grid: Grid) -> Ints:
    """Return the flat index of the `grid` cell under each of `places`, (n, 3) in a block's millimetres."""
    cells = np.empty(len(places), np.int32)
    in_parallel(
        _locate, len(places), places, round(grid.cell * 1000), grid.columns, cells, least=10 * _MIN_CHUNK
    )
    return cells


@kernel
def _locate(start: int, stop: int, places: Ints, size: int, columns: int, cells: Ints) -> None:
    for i in range(start, stop):
        cells[i] = int(places[i, 1] / size) * columns + int(places[i, 0] / size)


@kernel
def _number_voxels(order: Ints, cells: Ints, levels: Ints, owner: Ints, first: Ints) -> int:
    """Number the voxels of the sorted points, filling `owner` and `first`, and return their count."""
    count, last = 0, -1
    for i in range(len(order)):
        key = np.int64(cells[order[i]]) << 32 | levels[order[i]]
        first[count] = i
        count += key != last
        owner[order[i]], last = count - 1, key
    first[count] = len(order)
    return count


@kernel
def _centroids(start: int, stop: int, places: Ints, order: Ints, first: Ints, centres: Ints) -> None:
    for voxel in range(start, stop):
        x = y = z = 0
        for i in range(first[voxel], first[voxel + 1]):
            x, y, z = x + places[order[i], 0], y + places[order[i], 1], z + places[order[i], 2]
        count = first[voxel + 1] - first[voxel]
        centres[voxel, 0], centres[voxel, 1], centres[voxel, 2] = x // count, y // count, z // count


@kernel
def _mean(start: int, stop: int, values: Ints, order: Ints, first: Ints, means: Ints) -> None:
    for voxel in range(start, stop):
        total = np.int64(0)
        for i in range(first[voxel], first[voxel + 1]):
            total += np.int64(values[order[i]])
        means[voxel] = np.floor(total / (first[voxel + 1] - first[voxel]) + 0.5)


@kernel
def _knn_mean(start: int, stop: int, values: Ints, neighbours: Ints, means: Ints) -> None:
    for voxel in range(np.uint64(start), np.uint64(stop)):
        total = np.uint64(NEIGHBOURS // 2)
        for k in range(NEIGHBOURS):
            total += values[np.uint32(neighbours[voxel, k])]  # Unsigned, to spare the test for -1.
        means[voxel] = total // np.uint64(NEIGHBOURS)


@kernel
def _same_label(start: int, stop: int, kinds: Ints, centres: Ints, neighbours: Ints, alike: Bools) -> None:
    for voxel in range(start, stop):
        limit = 1 << 60
        for k in range(NEIGHBOURS):
            other, distance = np.uint32(neighbours[voxel, k]), 0
            for axis in range(3):
                distance += (centres[other, axis] - centres[voxel, axis]) ** 2
            limit = 2 * distance if k == 2 else limit
            alike[voxel, k] = (kinds[other] == kinds[voxel]) & (distance <= limit)


@kernel
def _k_nearest(
    start: int, stop: int, centres: Ints, starts: Ints, rows: int, columns: int, size: int, neighbours: Ints
) -> None:
    """Find each voxel's k nearest neighbours by a grid search, widening the radius until it holds k."""
    widest = _SEARCH_RADIUS // size
    found = np.empty((2 * widest + 2) ** 3, np.int64)
    best = np.empty(NEIGHBOURS, np.int64)
    for voxel in range(start, stop):
        x, y, z = centres[voxel, 0], centres[voxel, 1], centres[voxel, 2]
        row, column, reach = y // size, x // size, 2
        while True:
            count, limit = 0, (reach * size + size // 4) ** 2
            left, right = max(column - reach, 0), min(column + reach + 1, columns)
            for line in range(max(row - reach, 0), min(row + reach + 1, rows)):
                for j in range(
                    np.uint32(starts[line * columns + left]), np.uint32(starts[line * columns + right])
                ):
                    distance = (centres[j, 0] - x) ** 2 + (centres[j, 1] - y) ** 2 + (centres[j, 2] - z) ** 2
                    found[np.uint64(count)] = distance << 32 | np.int64(j)
                    count += distance <= limit
            if count >= NEIGHBOURS or reach == widest:
                break
            reach = min(reach + (reach + 1) // 2 + reach * (count < 3), widest)
        for k in range(NEIGHBOURS):
            best[k] = 1 << 62 | voxel
        for i in range(count):
            key = found[i]
            for k in range(NEIGHBOURS - 1, 0, -1):  # Inserts it without a branch.
                best[k] = min(best[k], max(best[k - 1], key))
            best[0] = min(best[0], key)
        for k in range(NEIGHBOURS):
            neighbours[voxel, k] = best[k] & 0xFFFFFFFF
