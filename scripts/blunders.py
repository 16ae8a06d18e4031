"""What a person would have to mend by hand: terrain that is over 1 m wrong, and false buildings."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import BUILDING
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.scene import Scene
from urbanlas.kernels import gridding

TERRAIN_CLASSES = (2, 9, 20)
LEAST_BUILDING = 10
"""In square metres."""


class TerrainCells(NamedTuple):
    """The centres of the occupied 2 m cells in which the reference has a terrain, and its height there."""

    x: Floats
    y: Floats
    heights: Floats

    @classmethod
    def of(cls, scene: Scene, reference: Array) -> "TerrainCells":
        """Return the cells on which a scene is scored."""
        x, y, _ = scene.xyz()
        grid = Grid.covering(Bounds.of(x, y), 2.0)
        row, column = np.nonzero(gridding.count(grid, gridding.cell_index(grid, x, y)))
        east, north = grid.centres()
        heights = terrain(scene, reference, east[column], north[row])
        known = ~np.isnan(heights)
        return cls(east[column][known], north[row][known], heights[known])

    def wrong(self, scene: Scene, classes: Array) -> Bools:
        """Return in which cells the terrain of `classes` is over 1 m off, or missing."""
        return ~(np.abs(terrain(scene, classes, self.x, self.y) - self.heights) <= 1)


def terrain(scene: Scene, classes: Array, east: Floats, north: Floats) -> Floats:
    """Interpolate linearly between the lowest terrain points of each 1 m cell; NaN past their hull."""
    x, y, z = scene.xyz(np.isin(classes, TERRAIN_CLASSES))
    if len(x) < 3:
        return np.full(len(east), np.nan)
    grid = Grid.covering(Bounds.of(x, y), 1.0)
    lowest = gridding.lowest_point(grid, gridding.cell_index(grid, x, y), x, y, z)
    lowest = lowest[lowest >= 0]
    return LinearNDInterpolator((x[lowest] - x[0], y[lowest] - y[0]), z[lowest])(east - x[0], north - y[0])


def building_patches(scene: Scene, classes: Array) -> int:
    """Count the patches of class 6 of 10 m² or more, on 1 m cells joined at sides or corners."""
    x, y, _ = scene.xyz(classes == BUILDING)
    grid = Grid.covering(Bounds.of(x, y), 1.0)
    patches = ndimage.label(gridding.count(grid, gridding.cell_index(grid, x, y)), np.ones((3, 3)))[0]
    return int((np.bincount(patches.ravel())[1:] >= LEAST_BUILDING).sum())
