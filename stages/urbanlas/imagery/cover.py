"""Land cover: what is seen from above in each cell."""

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import usable
from urbanlas.core.grid import Grid
from urbanlas.core.scene import Scene
from urbanlas.kernels.gridding import lowest_point
from urbanlas.terrain.extent import cells_within

OTHER, BARE, GRASS, TREE, BUILDING = 1, 2, 3, 5, 6
COVER_NAMES = {
    OTHER: "other",
    BARE: "bare or paved",
    GRASS: "grass and low vegetation",
    TREE: "tree",
    BUILDING: "building",
}


def top_classes(scene: Scene, grid: Grid, classes: Array) -> Array:
    """Return, out of `classes`, that of each cell's highest usable point; 0 where there is no point."""
    x, y, z = scene.xyz()
    top = lowest_point(grid, cells_within(grid, x, y, usable(scene)), x, y, -z)
    return np.append(classes, classes.dtype.type(0))[top]
