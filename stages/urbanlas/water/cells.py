"""The rasters of 1 m on which water is judged."""

from typing import NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, EARTH, IGNORED_GROUND, WATER, classes_of, usable
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.gridding import cell_index
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.quantise import OFF_LATTICE
from urbanlas.kernels.returns import is_return

BLOCK = 2
"""Water is judged once in each block of this many cells a side."""
LAST, ON_EARTH, ON_WATER, ON_DECK, ON_ROOF, USABLE = (1 << bit for bit in range(6))
"""The bits of a point's flags, and of the `kinds` of point that a cell holds."""
ON_LAND = 64
_DEEPEST = 12_000.0


def point_flags(scene: Scene) -> Ints:
    """Return what each point is; 0 for noise and withheld points."""
    table = np.full(256, USABLE, np.uint8)
    table[[*EARTH, IGNORED_GROUND]] |= ON_EARTH | ON_LAND
    table[WATER] = USABLE | ON_EARTH | ON_WATER
    table[BRIDGE_DECK] |= ON_DECK
    table[BUILDING] |= ON_ROOF
    return (table.take(classes_of(scene)) | is_return(scene, "last")) * usable(scene)


class WaterCells(NamedTuple):
    """Sums over the points of each cell. Heights are millimetres, which add up alike in any order."""

    grid: Grid
    cells: Ints
    """Each point's cell, or -1."""
    kinds: Ints
    pulses: Ints
    """The number of last returns."""
    earth: Ints
    """The number of points on the ground or on water. The next three are of those points."""
    heights: Ints
    """The mean height; 0 where there is none."""
    ranges: Ints
    """From the lowest to the highest."""
    intensity: Ints
    """The sum."""
    top: Ints
    """The height of the highest point of any kind."""

    @classmethod
    def of(cls, x: Floats, y: Floats, z: Floats, flags: Ints, intensity: Ints, padding: int = 0) -> Self:
        """Bin points in metres, of which at least one is usable, on a grid `padding` cells larger."""
        present = flags > 0
        blocks = Grid.covering(Bounds.of(x, y, present).grown(padding + 0.01), float(BLOCK))
        grid = Grid(
            1.0,
            BLOCK * blocks.first_row,
            BLOCK * blocks.first_column,
            BLOCK * blocks.rows,
            BLOCK * blocks.columns,
        )
        cells = cell_index(grid, x, y, present)
        sums = np.zeros((grid.rows * grid.columns, 8), np.int64)
        # Each thread reads all the points and keeps those of its own cells.
        half = max(len(sums) // 2 + 1, 100_000)
        in_parallel(_add_up, len(sums), cells, z, flags, intensity, sums, least=half)
        kinds, pulses, earth, total, low, high, strength, top = sums.T.reshape(-1, *grid.shape)
        heights = total // np.maximum(earth, 1)
        rasters = (v.astype(np.int32) for v in (pulses, earth, heights, high - low, strength, top))
        return cls(grid, cells, kinds.astype(np.uint8), *rasters)

    def holding(self, kind: int) -> Bools:
        """Return which cells hold a point with any of these flags."""
        return self.kinds & kind > 0


@kernel
def _add_up(start: int, stop: int, cells: Ints, z: Floats, flags: Ints, intensity: Ints, sums: Ints) -> None:
    for i in range(len(cells)):
        if start <= cells[i] < stop:
            row = sums[cells[i]]
            height = int(np.floor((min(max(z[i], -_DEEPEST), _DEEPEST) + OFF_LATTICE / 10) * 1000))
            row[7] = max(row[7], height) if row[0] else height
            row[0] |= flags[i]
            row[1] += flags[i] & LAST
            if flags[i] & ON_EARTH:
                row[4] = min(row[4], height) if row[2] else height
                row[5] = max(row[5], height) if row[2] else height
                row[2] += 1
                row[3] += height
                row[6] = min(row[6] + intensity[i], 1 << 30)
