"""The highest hard surface in each cell of 1 m: the ground, a roof or a deck, but not foliage."""

from typing import NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import dilate
from urbanlas.kernels.quantise import OFF_LATTICE
from urbanlas.kernels.windows import sum_around
from urbanlas.water.cells import LAST, ON_EARTH, ON_WATER

VOID = -(1 << 28)
_LAYER = 25
"""In centimetres. The returns this near a cell's highest are a hard surface if they are a third of all."""


class HardSurface(NamedTuple):
    """Rasters in centimetres. An empty cell is like the nearest, or `VOID` in a gap of unusual width."""

    grid: Grid
    cells: Ints
    """Each point's cell, or -1."""
    nearest: Ints
    """The nearest cell that holds a point."""
    heights: Ints
    bottom: Ints
    top: Ints
    kinds: Ints
    """The flags of the points in the surface."""
    cover: Ints
    """The percent of the cells that hold points, where that is highest within 15 m."""

    @classmethod
    def of(cls, x: Floats, y: Floats, z: Floats, flags: Ints) -> Self:
        """Bin the last returns among points in metres, of which at least one is usable."""
        grid = Grid.covering(Bounds.of(x, y, flags > 0), 1.0).padded(2)
        cells = cell_index(grid, x, y, flags > 0)
        table, half = np.zeros((grid.rows * grid.columns, 6), np.int32), grid.rows // 2 * grid.columns
        side_by_side(
            lambda: _layers(0, half, cells, z, flags, table),
            lambda: _layers(half, len(table), cells, z, flags, table),
        )
        count, bottom, top, at_top, bottom_kinds, top_kinds = table.T
        occupied, hard = (count > 0).reshape(grid.shape), 3 * at_top >= count
        nearest, distance = nearest_cell(occupied)
        cover = dilate(sum_around(occupied, 3), 31) / 49
        emptiness = np.where(cover > 0, distance**2 * cover, np.inf)
        void = (emptiness > 1.3) & dilate(emptiness > 3.9, 5)
        rasters = [np.where(void, VOID, v.take(nearest)) for v in (np.where(hard, top, bottom), bottom, top)]
        kinds = np.where(hard, top_kinds, bottom_kinds).take(nearest) * ~void & (ON_EARTH | ON_WATER)
        return cls(
            grid, cells, nearest, rasters[0], rasters[1], rasters[2], kinds, (100 * cover).astype(np.int32)
        )


@kernel
def _layers(start: int, stop: int, cells: Ints, z: Floats, flags: Ints, table: Ints) -> None:
    for second_pass in range(2):
        for i in range(len(cells)):
            if start <= cells[i] < stop and flags[i] & LAST:
                row, height = (
                    table[cells[i]],
                    int(np.floor((min(max(z[i], -12e3), 12e3) + OFF_LATTICE) * 100)),
                )
                if second_pass:
                    row[3] += height > row[2] - _LAYER
                    row[4] |= flags[i] * (height < row[1] + _LAYER)
                    row[5] |= flags[i] * (height > row[2] - _LAYER)
                else:
                    row[1], row[2] = (
                        (min(row[1], height), max(row[2], height)) if row[0] else (height, height)
                    )
                    row[0] += 1
