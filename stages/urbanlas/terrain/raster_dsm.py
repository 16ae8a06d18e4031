from functools import partial
from typing import Literal

import numpy as np

from urbanlas.core.arrays import Array, Floats, Ints
from urbanlas.core.classes import OVERLAP, classes_of, usable
from urbanlas.core.grid import Grid
from urbanlas.core.options import Cell, Classes, LayerName, Metres, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.core.threads import side_by_side
from urbanlas.kernels.extent import DEFAULT_CELL, MAX_DISTANCE, cells_within, covered, describe, grid_for
from urbanlas.kernels.filling import fill_median, fill_nearest
from urbanlas.kernels.gridding import highest, is_among, lowest, only
from urbanlas.kernels.returns import is_return
from urbanlas.kernels.windowed import by_window, windows_of
from urbanlas.terrain.denoising import refill, spikes
from urbanlas.terrain.interpolation import WIDEST_GAP


class Dsm(RasterStage):
    """Make a digital surface model (DSM) from the first or the last returns.

    A cell takes its highest first return, or with `"returns": "last"` its lowest last return. A point with
    no return number counts as both. Noise and withheld points are left out, and do not stretch the grid.

    The grid lies on multiples of `cell`. A point on the line between two cells belongs to the cell east or
    south of it, and one on the grid's outer edge to the cell inside: points from 0 to 100 m give 100 cells
    of 1 m.

    Empty cells take the nearest height, which keeps walls sharp. With `"fill": "median"` each connected gap
    takes the median of the cells around it (Bigdeli and others, 2018); give a `cell` no smaller than the
    point spacing, or the gaps all join. Cells further than `max_distance` from every point stay nodata.

    `denoise` replaces the cells whose lowest last return lies more than `threshold` above their highest first
    return, which no pulse can do (Zarea and Mohammadzadeh, 2019). With `spike`, it also replaces those that
    differ by more than that from all their neighbours (Esfahani and Mohammadzadeh, 2016, who use 10 m).
    """

    name = "raster.dsm"
    reads = ("X", "Y", "Z")
    example = (
        "input.laz",
        {"type": "raster.dsm", "cell": 1},
        {"type": "writers.geotiff", "layer": "dsm", "filename": "dsm.tif"},
    )

    cell: Cell | None = option(None, "cell size; by default the scene's, or else 0.5")
    returns: Literal["first", "last", "all"] = option("first", "the returns to use")
    ignore: Classes = option((), "classes to leave out; classify leaves out the wires, 13, 14 and 16")
    statistic: Literal["highest", "lowest"] | None = option(
        None, "which point a cell takes; by default the lowest of last returns and otherwise the highest"
    )
    fill: Literal["nearest", "median", "none"] = option("nearest", "how empty cells get a height")
    max_distance: Metres = option(MAX_DISTANCE, "cells further than this from every point are nodata")
    denoise: Literal["none", "nearest", "idw"] = option(
        "none",
        "replace noise cells by the nearest clean cell, or by the inverse-distance mean of those around",
    )
    threshold: Metres = option(0.3, "how far a last return may lie above the first before it is noise")
    spike: PositiveMetres | None = option(None, "a cell this far above or below all its neighbours is noise")
    output: LayerName | None = option(
        None, "the layer to write; by default dsm, or dsm_last for last returns"
    )

    def layer_name(self) -> str:
        return self.output or ("dsm_last" if self.returns == "last" else "dsm")

    def buffer(self) -> float:
        return max(self.max_distance, WIDEST_GAP * (self.fill == "median")) + 4 * (self.cell or DEFAULT_CELL)

    def run(self, scene: Scene) -> Summary:
        trusted, noise_cells = usable(scene), 0
        grid = grid_for(scene, self.cell, trusted, self.max_distance)
        # A median fills a gap from all of its rim, however far off.
        is_local = self.fill != "median" and self.denoise == "none" and self.spike is None
        windows = windows_of(scene, grid, trusted, self.max_distance) if is_local else [grid]

        def surface(part: Scene, window: Grid) -> Floats:
            nonlocal noise_cells
            heights, noise_cells = self._surface(part, window)
            return heights

        layer = by_window(surface, scene, grid, windows, self.buffer(), "height")
        summary = describe(self.put(scene, layer))
        if summary["lowest"] is None:
            scene.warn(
                f'{self.name}: no such return lies on the grid, so "{self.layer_name()}" is all nodata.'
            )
        return {**summary, "noise_cells": noise_cells}

    def _surface(self, scene: Scene, grid: Grid) -> tuple[Floats, int]:
        """Return the heights, and how many cells were noise."""
        trusted = usable(scene)
        if self.ignore:
            stored, actual = scene.get("Classification"), classes_of(scene)
            trusted &= ~is_among(stored, self.ignore)
            if actual is not stored:
                trusted &= ~((stored == OVERLAP) & is_among(actual, self.ignore))
        cells = cells_within(grid, *scene.xyz()[:2], trusted)
        statistic = self.statistic or ("lowest" if self.returns == "last" else "highest")
        heights = _gridded(scene, grid, cells, self.returns, statistic)

        noise = np.zeros(grid.shape, bool) if self.spike is None else spikes(heights, self.spike)
        if self.denoise != "none":
            last = _gridded(scene, grid, cells, "last", "lowest")
            noise |= last - _gridded(scene, grid, cells, "first", "highest") > self.threshold
        if noise.any():
            heights = refill(heights, noise, self.denoise == "idw")

        if self.fill != "none":
            fill = partial(fill_nearest if self.fill == "nearest" else fill_median, heights)
            rasters: list[Array] = side_by_side(fill, partial(covered, grid, cells, self.max_distance))
            heights, near = rasters
            heights[~near] = np.nan
        return heights, int(noise.sum())


def _gridded(scene: Scene, grid: Grid, cells: Ints, returns: str, statistic: str) -> Floats:
    chosen = only(cells, is_return(scene, returns))
    return (highest if statistic == "highest" else lowest)(grid, chosen, scene.xyz()[2])
