"""The highest hard surface in each cell of 1 m: the ground, a roof or a deck, but not foliage."""

from typing import NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.threads import in_parallel, thread_count
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index
from urbanlas.kernels.integers import unsigned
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
        present = flags > 0
        grid = Grid.covering(Bounds.of(x, y, present), 1.0).padded(2)
        cells = cell_index(grid, x, y, present)
        size = grid.rows * grid.columns
        table = np.tile(np.array([0, -VOID, VOID, 0, 0, 0], np.int32), (size, 1))
        # Each thread reads all the points and keeps those of its own cells.
        in_parallel(
            _layers, size, cells, z, flags, table, least=max(size // min(thread_count(), 2) + 1, 20_000)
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
                cell = unsigned(cells[i])
                height = int(np.floor((min(max(z[i], -12e3), 12e3) + OFF_LATTICE) * 100))
                bottom, top = table[cell, 1], table[cell, 2]
                if second_pass:
                    table[cell, 3] += height > top - _LAYER
                    table[cell, 4] |= flags[i] * (height < bottom + _LAYER)
                    table[cell, 5] |= flags[i] * (height > top - _LAYER)
                else:
                    table[cell, 0] += 1
                    table[cell, 1], table[cell, 2] = min(bottom, height), max(top, height)
