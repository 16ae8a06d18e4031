"""The base of the published ground filters: label a minimum-Z raster, then the points against a TIN."""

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
"""Tolerance on comparisons: quantised heights often equal a threshold, and rounding must not decide."""


@dataclass(frozen=True)
class LowestPoints:
    """A minimum-Z raster: x, y and z of each cell's lowest last return, in metres, as (rows, columns).

    Empty cells are filled from the nearest occupied cell.
    """

    grid: Grid
    x: Floats
    y: Floats
    z: Floats
    distance: Floats
    """Distance in metres to the nearest occupied cell; 0 for an occupied one."""

    @classmethod
    def of(cls, grid: Grid, cells: Ints, x: Floats, y: Floats, z: Floats) -> "LowestPoints":
        """Rasterise the points by their flat cell index; -1 leaves a point out. At least one must remain."""
        lowest = lowest_point(grid, cells, x, y, z)
        nearest, distance = nearest_cell(lowest >= 0)
        point = lowest.ravel()[nearest]
        return cls(grid, x[point], y[point], z[point], distance * grid.cell)

    @property
    def known(self) -> Bools:
        """A mask of the occupied cells, as opposed to the filled ones."""
        return self.distance == 0

    def only(self, kept: Bools) -> "LowestPoints":
        """Return the raster with all but the `kept` cells, at least one, refilled by nearest neighbour."""
        nearest, distance = nearest_cell(kept)
        x, y, z = (values.ravel()[nearest] for values in (self.x, self.y, self.z))
        return LowestPoints(self.grid, x, y, z, distance * self.grid.cell)

    def tin(self, kept: Bools) -> Tin:
        """Return the TIN of the points of the `kept` cells."""
        return Tin(self.x[kept], self.y[kept], self.z[kept])


class CellFilter(Classifier):
    """A ground filter that classifies the cells of the minimum-Z raster, and from them the points."""

    cell: Cell = option(1.0, "cell size")
    threshold: Metres = option(0.3, "the greatest height of a ground point above the TIN")
    scalar: Metres = option(
        1.0, "the metres added to threshold for each unit of the terrain's slope, as in SMRF"
    )
    passes: Annotated[int, Field(ge=0, le=20)] = option(
        2, "iterations of TIN densification from the ground cells; 0 labels points by their cell"
    )

    def ground_cells(self, surface: LowestPoints, scene: Scene) -> Bools:
        """Return a raster mask of the ground cells."""
        raise NotImplementedError

    def reach(self) -> float:
        """Return the buffer, in metres, that `ground_cells` needs."""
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
        ground = by_patch(
            lambda *points: self._ground_points(scene, *points), self.buffer(), x, y, z, last[present]
        )
        proposed[present] = np.where(ground, np.uint8(GROUND), np.uint8(UNCLASSIFIED))
        return proposed, {}

    def _ground_points(self, scene: Scene, x: Floats, y: Floats, z: Floats, last: Bools) -> Bools:
        last = last if last.any() else ~last
        grid = Grid.covering(Bounds.of(x, y), self.cell)
        cells = cell_index(grid, x, y, last)
        surface = LowestPoints.of(grid, cells, x, y, z)
        ground = self.ground_cells(surface, scene) & surface.known
        if not self.passes or not ground.any():
            return last & ground.ravel()[cells] & (z <= surface.z.ravel()[cells] + self.threshold + TIE)
        terrain = surface.tin(ground)
        for _ in range(self.passes - 1):
            rejected = surface.known & ~ground
            heights = terrain.at(surface.x[rejected], surface.y[rejected], self.cell)
            ground[rejected] = np.abs(surface.z[rejected] - heights) <= self.threshold
            terrain = surface.tin(ground)
        east, north = (values.ravel() for values in np.meshgrid(*grid.centres()))
        steepness = gradient(terrain.at(east, north, self.cell).reshape(grid.shape), self.cell)
        allowed = (self.threshold + self.scalar * steepness).astype(np.float32)
        heights = terrain.at(x, y, self.cell)
        np.subtract(z, heights, out=heights)
        return last & (heights <= allowed.ravel()[cells])


def gradient(heights: Floats, cell: float) -> Floats:
    """Return the slope (rise over run) of a height raster, by central differences; `cell` in metres."""
    padded = np.pad(heights, 1, "edge")
    return np.hypot(padded[2:, 1:-1] - padded[:-2, 1:-1], padded[1:-1, 2:] - padded[1:-1, :-2]) / (2 * cell)
