"""The rasters of 1 m on which water is judged."""

from typing import NamedTuple, Self

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.classes import BRIDGE_DECK, BUILDING, EARTH, IGNORED_GROUND, WATER, classes_of, usable
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene
from urbanlas.core.threads import in_parallel, thread_count
from urbanlas.kernels.gridding import cell_index, look_up
from urbanlas.kernels.integers import unsigned
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.quantise import OFF_LATTICE
from urbanlas.kernels.returns import is_return

BLOCK = 2
"""Water is judged once in each block of this many cells a side."""
LAST, ON_EARTH, ON_WATER, ON_DECK, ON_ROOF, USABLE = (1 << bit for bit in range(6))
"""The bits of a point's flags, and of the `kinds` of point that a cell holds."""
ON_LAND = 64
_DEEPEST = 12_000.0
_FAR = 1 << 29


def point_flags(scene: Scene) -> Ints:
    """Return what each point is; 0 for noise and withheld points."""
    table = np.full(256, USABLE, np.uint8)
    table[[*EARTH, IGNORED_GROUND]] |= ON_EARTH | ON_LAND
    table[WATER] = USABLE | ON_EARTH | ON_WATER
    table[BRIDGE_DECK] |= ON_DECK
    table[BUILDING] |= ON_ROOF
    flags = look_up(table, classes_of(scene))
    flags |= is_return(scene, "last")
    flags *= usable(scene)
    return flags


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
        size = grid.rows * grid.columns
        sums, totals = (
            np.tile(np.array([0, 0, 0, _FAR, -_FAR, 0, -_FAR], np.int32), (size, 1)),
            np.zeros(size, int),
        )
        # Each thread reads all the points and keeps those of its own cells.
        half = max(size // min(thread_count(), 2) + 1, 100_000)
        in_parallel(_add_up, size, cells, z, flags, intensity, sums, totals, least=half)
        kinds, pulses, earth, low, high, strength, top = np.ascontiguousarray(sums.T).reshape(-1, *grid.shape)
        heights = (totals.reshape(grid.shape) // np.maximum(earth, 1)).astype(np.int32)
        ranges, top = (high - low) * (earth > 0), top * (kinds > 0)
        return cls(grid, cells, kinds.astype(np.uint8), pulses, earth, heights, ranges, strength, top)

    def holding(self, kind: int) -> Bools:
        """Return which cells hold a point with any of these flags."""
        return self.kinds & kind > 0


@kernel
def _add_up(
    start: int, stop: int, cells: Ints, z: Floats, flags: Ints, intensity: Ints, sums: Ints, totals: Ints
) -> None:
    for i in range(len(cells)):
        if start <= cells[i] < stop:
            cell, kind = unsigned(cells[i]), flags[i]
            height = int(np.floor((min(max(z[i], -_DEEPEST), _DEEPEST) + OFF_LATTICE / 10) * 1000))
            sums[cell, 0] |= kind
            sums[cell, 1] += kind & LAST
            sums[cell, 6] = max(sums[cell, 6], height)
            if kind & ON_EARTH:
                sums[cell, 2] += 1
                sums[cell, 3], sums[cell, 4] = min(sums[cell, 3], height), max(sums[cell, 4], height)
                sums[cell, 5] = min(sums[cell, 5] + intensity[i], 1 << 30)
                totals[cell] += height
