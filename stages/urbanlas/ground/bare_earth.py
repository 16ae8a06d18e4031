"""Find the bare earth among points."""

import numpy as np

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.grid import Bounds, Grid
from urbanlas.kernels import gridding
from urbanlas.kernels.filling import fill_nearest
from urbanlas.kernels.morphology import opening
from urbanlas.kernels.tin import Tin

MARGIN = 80.0


def find_ground(x: Floats, y: Floats, z: Floats, last: Bools) -> Bools:
    """Return which points are ground. Only those marked `last` can carry the surface."""
    grid = Grid.covering(Bounds.of(x, y), 1.0)
    chosen = gridding.lowest_point(grid, gridding.cell_index(grid, x, y, last), x, y, z)
    kept = chosen >= 0
    if not kept.any():
        return np.zeros(len(x), bool)
    surface = fill_nearest(np.where(kept, z[chosen], np.nan).astype(np.float32))
    for radius in (1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 42):
        opened = opening(surface, 2 * radius + 1)
        kept &= surface - opened <= min(0.1 + 0.15 * radius, 3.0)
        surface = opened
    seeds = chosen[kept]
    return np.abs(z - Tin(x[seeds], y[seeds], z[seeds]).at(x, y)) < 0.25
