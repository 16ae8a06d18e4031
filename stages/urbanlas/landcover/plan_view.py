"""Focal sums and extremes over the columns around each voxel, by summed-area tables."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.jit import kernel
from urbanlas.landcover.table import FULL, levels, taken
from urbanlas.landcover.voxels import Voxels

NOTHING = -2000
"""The height, in centimetres, of a column with nothing in it: lower than any point."""


class PlanView:
    """Rasters on the columns of some voxels. A `reach` is in columns, to each side."""

    def __init__(self, voxels: Voxels) -> None:
        self._shape, self._cell, self._columns = voxels.grid.shape, voxels.grid.cell, voxels.columns

    def at(self, raster: Array) -> Array:
        """Return the value under each voxel."""
        return taken(raster, self._columns)

    def total(self, values: Ints, columns: Ints | None = None) -> Ints:
        """Return the summed-area table of one value a voxel, or of values that stand on `columns`."""
        table = np.zeros((self._shape[0] + 1, self._shape[1] + 1), np.uint32)
        raster = np.zeros(self._shape, np.uint32)
        _add(self._columns if columns is None else columns, values, raster.reshape(-1))
        _accumulate(raster, table)
        return table

    def around(self, table: Ints, reach: int) -> Ints:
        """Return the sum around each voxel, from a table that `total` gave."""
        sums = np.empty(len(self._columns), np.uint32)
        _box(table, self._columns, reach, sums)
        return sums

    def share(self, part: Ints, whole: Ints, reach: int, scale: float = FULL) -> Ints:
        """Return the ratio around each voxel of two tables that `total` gave, times `scale`, as bytes."""
        ratio = self.around(part, reach).astype(np.float32) * np.float32(scale)
        ratio /= np.maximum(self.around(whole, reach), 1).astype(np.float32)
        return ratio.astype(np.uint8)

    def highest(self, heights: Ints, columns: Ints | None = None) -> Ints:
        """Return the greatest height in each column, of the voxels or of what stands on `columns`."""
        raster = np.full(self._shape, NOTHING, np.int16)
        _raise(self._columns if columns is None else columns, heights, raster.reshape(-1))
        return raster

    def nearest(self, known: Bools, furthest: float) -> tuple[Ints, Ints]:
        """Return the `known` column nearest to each voxel, and its distance, to `furthest` m, as bytes."""
        cells, distances = nearest_cell(known)
        return self.at(cells), levels(self.at(distances), furthest / self._cell)


def widened(raster: Ints, reach: int) -> Ints:
    """Return the greatest height around each column. For so small a reach this beats a running maximum."""
    for _ in range(reach):
        rows = raster.copy()
        np.maximum(rows[1:], raster[:-1], out=rows[1:])
        np.maximum(rows[:-1], raster[1:], out=rows[:-1])
        raster = rows.copy()
        np.maximum(raster[:, 1:], rows[:, :-1], out=raster[:, 1:])
        np.maximum(raster[:, :-1], rows[:, 1:], out=raster[:, :-1])
    return raster


@kernel
def _add(columns: Ints, values: Ints, raster: Ints) -> None:
    for i in range(len(columns)):
        raster[columns[i]] += values[i]


@kernel
def _raise(columns: Ints, heights: Ints, raster: Ints) -> None:
    for i in range(len(columns)):
        raster[columns[i]] = max(raster[columns[i]], heights[i])


@kernel
def _accumulate(raster: Ints, table: Ints) -> None:
    """The sums may wrap around: their differences are right all the same."""
    for row in range(raster.shape[0]):
        running = np.uint64(0)
        for column in range(raster.shape[1]):
            running += raster[row, column]
            table[row + 1, column + 1] = table[row, column + 1] + running


@kernel
def _box(table: Ints, columns: Ints, reach: int, sums: Ints) -> None:
    rows, width, row = table.shape[0] - 1, table.shape[1] - 1, 0
    for i in range(len(columns)):
        while columns[i] >= (row + 1) * width:
            row += 1
        column = columns[i] - row * width
        top, bottom = np.uint64(max(row - reach, 0)), np.uint64(min(row + reach + 1, rows))
        left, right = np.uint64(max(column - reach, 0)), np.uint64(min(column + reach + 1, width))
        sums[i] = table[bottom, right] - table[bottom, left] - table[top, right] + table[top, left]
