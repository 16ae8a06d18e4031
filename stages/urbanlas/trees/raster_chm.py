"""The stage `raster.chm`."""

import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.classes import classes_of, usable
from urbanlas.core.examples import LABELLED
from urbanlas.core.grid import Grid
from urbanlas.core.options import Cell, Classes, LayerName, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.extent import DEFAULT_CELL, MAX_DISTANCE, cells_within, describe, grid_for
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.gridding import count, highest, is_among, only
from urbanlas.kernels.morphology import closing, window_cells
from urbanlas.kernels.windowed import by_window, windows_of
from urbanlas.kernels.windows import sum_around

_SPREAD = 1.5
"""How far a point's height spreads over cells that have none, in metres. Beyond is a void: no canopy."""
_WELL_COVERED, _COVER_REACH = 0.7, 4


class Chm(RasterStage):
    """Make a pit-free canopy height model (CHM): the height of the vegetation above the ground.

    A cell takes its highest point of vegetation, or 0 if it has only other points, such as a roof's. An empty
    cell is like the nearest. Pits, where pulses went deep into a crown, are then filled by a morphological
    closing, which lowers no top and moves no crown's outer edge. It fills what is narrower than `window`,
    and where under 70 % of the cells hold a point, what is two cells wider.

    On a slope, heights above the ground make a crown taller on its downhill side. The heights of
    `writers.inventory` are measured from the ground at the stem.
    """

    name = "raster.chm"
    reads = ("X", "Y", "Z", "Classification", "HeightAboveGround")
    example = (*LABELLED, {"type": "raster.chm"}, {"type": "writers.geotiff", "filename": "chm.tif"})

    cell: Cell | None = option(None, "cell size; by default the scene's, or else 0.5")
    classes: Classes = option((3, 4, 5), "the classes that are vegetation")
    window: Metres = option(1.5, "the side of the closing's square; 0 leaves the pits")
    max_distance: Metres = option(MAX_DISTANCE, "cells further than this from every point are nodata")
    output: LayerName = option("chm", "the layer to write")

    def buffer(self) -> float:
        return self.max_distance + self.window + 8 * (self.cell or DEFAULT_CELL)

    def run(self, scene: Scene) -> Summary:
        trusted = usable(scene)
        grid = grid_for(scene, self.cell, trusted, self.max_distance)
        windows = windows_of(scene, grid, trusted, self.max_distance)
        return describe(
            self.put(scene, by_window(self._heights, scene, grid, windows, self.buffer(), "height"))
        )

    def _heights(self, scene: Scene, grid: Grid) -> Floats:
        leafy = is_among(classes_of(scene), self.classes)
        cells = cells_within(grid, *scene.xyz()[:2], usable(scene))
        tops, returns = side_by_side(
            lambda: highest(grid, only(cells, leafy), scene.heights()), lambda: count(grid, cells)
        )
        tops, occupied = np.fmax(tops, 0), returns > 0
        nearest, distance = nearest_cell(occupied, max(self.max_distance, _SPREAD) / grid.cell + 1)
        heights = np.where(distance <= max(_SPREAD / grid.cell, 1), tops.take(nearest), np.float32(0))
        if self.window:
            size = window_cells(self.window, grid.cell)
            dense = sum_around(occupied, _COVER_REACH) >= _WELL_COVERED * (2 * _COVER_REACH + 1) ** 2
            padded = np.pad(heights, size + 2)  # Past the edge there is no canopy to close against.
            inner = np.s_[size + 2 : -size - 2, size + 2 : -size - 2]
            heights = np.where(dense, closing(padded, size)[inner], closing(padded, size + 2)[inner])
        return np.where(distance <= self.max_distance / grid.cell + 1e-4, heights, np.float32(np.nan))
