"""What the published ground filters share: each labels the cells of a raster, and the points then follow."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import GROUND, UNCLASSIFIED, Classifier, usable
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.options import Cell, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import cell_index, lowest_point
from urbanlas.kernels.patches import by_patch
from urbanlas.kernels.returns import is_return
from urbanlas.kernels.tin import Tin

TIE = 1e-4
"""Stored heights are round numbers and often meet a limit exactly. Rounding must not then decide."""


@dataclass(frozen=True)
class LowestPoints:
    """The lowest last return of each cell. An empty cell has that of the nearest cell that is not."""

    grid: Grid
    x: Floats
    y: Floats
    z: Floats
    distance: Floats
    """Metres to the cell that the point lies in."""

    @classmethod
    def of(cls, grid: Grid, cells: Ints, x: Floats, y: Floats, z: Floats) -> "LowestPoints":
        """Grid the points whose cell is not -1, of which there is at least one."""
        lowest = lowest_point(grid, cells, x, y, z)
        nearest, distance = nearest_cell(lowest >= 0)
        point = lowest.ravel()[nearest]
        return cls(grid, x[point], y[point], z[point], distance * grid.cell)

    @property
    def known(self) -> Bools:
        """Which cells hold a point of their own."""
        return self.distance == 0

    def only(self, kept: Bools) -> "LowestPoints":
        """Return the raster as if just the `kept` cells, at least one, held their points."""
        nearest, distance = nearest_cell(kept)
        x, y, z = (values.ravel()[nearest] for values in (self.x, self.y, self.z))
        return LowestPoints(self.grid, x, y, z, distance * self.grid.cell)

    def tin(self, kept: Bools) -> Tin:
        """Return the surface through the points of the `kept` cells."""
        return Tin(self.x[kept], self.y[kept], self.z[kept])


class CellFilter(Classifier):
    """A ground filter that decides on the raster of the lowest last returns."""

    cell: Cell = option(1.0, "cell size")
    threshold: Metres = option(0.3, "how far a ground point may stand above the terrain")
    scalar: Metres = option(
        1.0, "the metres added to threshold for each unit of the terrain's slope, as in SMRF"
    )
    passes: Annotated[int, Field(ge=0, le=20)] = option(
        2, "how often a terrain is laid through the ground to win points back; 0 labels them by their cell"
    )

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        """Return which cells are ground."""
        raise NotImplementedError

    def reach(self) -> float:
        """Return how far, in metres, one cell can change what `ground_cells` says of another."""
        raise NotImplementedError

    def buffer(self) -> float:
        return 0.0 if GROUND in self.keep else self.reach() + 10 * self.cell

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        proposed = np.zeros(len(scene), np.uint8)
        present = usable(scene)
        if GROUND in self.keep or not present.any():
            return proposed, {}
        last = is_return(scene, "last") & present
        x, y, z = scene.xyz(present)
        ground = by_patch(lambda *points: self._find(scene, *points), self.buffer(), x, y, z, last[present])
        proposed[present] = np.where(ground, np.uint8(GROUND), np.uint8(UNCLASSIFIED))
        return proposed, {}

    def _find(self, scene: Scene, x: Floats, y: Floats, z: Floats, last: Bools) -> Bools:
        last = last if last.any() else ~last
        grid = Grid.covering(Bounds.of(x, y), self.cell)
        cells = cell_index(grid, x, y, last)
        surface = LowestPoints.of(grid, cells, x, y, z)
        ground = self.ground_cells(surface, scene) & surface.known
        if not self.passes or not ground.any():
            return last & ground.ravel()[cells] & (z <= surface.z.ravel()[cells] + self.threshold + TIE)
        terrain = surface.tin(ground)
        for _ in range(self.passes - 1):
            doubted = surface.known & ~ground
            heights = terrain.at(surface.x[doubted], surface.y[doubted], self.cell)
            ground[doubted] = np.abs(surface.z[doubted] - heights) <= self.threshold
            terrain = surface.tin(ground)
        east, north = (values.ravel() for values in np.meshgrid(*grid.centres()))
        steepness = gradient(terrain.at(east, north, self.cell).reshape(grid.shape), self.cell)
        allowed = (self.threshold + self.scalar * steepness).astype(np.float32)
        heights = terrain.at(x, y, self.cell)
        np.subtract(z, heights, out=heights)
        return last & (heights <= allowed.ravel()[cells])


def gradient(heights: Floats, cell: float) -> Floats:
    """Return the length of the central differences in x and y, as a ratio."""
    padded = np.pad(heights, 1, "edge")
    return np.hypot(padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]) / (2 * cell)
