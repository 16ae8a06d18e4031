import math
from typing import Annotated

import numpy as np
from pydantic import Field

from urbanlas.core.arrays import Bools, Floats
from urbanlas.core.classes import usable
from urbanlas.core.grid import Grid
from urbanlas.core.layer import Layer
from urbanlas.core.options import Cell, InputFile, LayerName, Metres, PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.formats.breaklines import read_breaklines
from urbanlas.kernels.extent import MAX_DISTANCE, cells_within, covered, describe, grid_for
from urbanlas.kernels.filling import nearest_cell
from urbanlas.kernels.windowed import by_window, windows_of
from urbanlas.terrain.denoising import level_spikes
from urbanlas.terrain.interpolation import Interpolating, Points


class Dtm(Interpolating, RasterStage):
    """Make a digital terrain model (DTM): the height of the ground at each cell's centre.

    The ground points of each cell are merged into their centroid, and a surface is laid through those.

    | `interpolation` | surface | choose it for |
    |---|---|---|
    | `linear` | flat Delaunay triangles (a TIN) | most work: it is fast, and adds no bumps |
    | `cubic` | cubic Bézier patches on the same triangles | sparse points on rounded ground; contours |
    | `idw` | the nearest points, weighted by inverse distance | dense, noisy ground |
    | `kriging` | ordinary kriging of the nearest points | sparse or uneven ground |
    | `nearest` | the nearest point | keeping steps sharp |

    `linear` and `cubic` take the nearest ground outside the hull and in the long slivers along it. `cubic`
    straightens out across gaps, so noise at a wall does not swell beneath the roof. Kriging's variogram is
    given, not fitted, so that all tiles use the same.

    A cell is nodata if it lies further than `max_distance` from every point. Points of any class but noise
    count for that, so the terrain goes on beneath roofs and crowns. The grid is that of `raster.dsm`.
    """

    name = "raster.dtm"
    example = (
        "input.laz",
        {"type": "filters.ground"},
        {"type": "raster.dtm", "cell": 1},
        {"type": "writers.geotiff", "layer": "dtm", "filename": "dtm.tif"},
    )

    cell: Cell | None = option(None, "cell size; by default the scene's, or else 0.5")
    max_distance: Metres = option(MAX_DISTANCE, "cells further than this from every point are nodata")
    max_gap: Annotated[Metres, Field(le=100)] = option(
        0.0, "voids amid the points up to this wide get heights too"
    )
    spike: PositiveMetres | None = option(None, "level a cell this far above or below all around it")
    breaklines: InputFile | None = option(
        None, "a vector file of lines with heights, for the terrain to follow"
    )
    output: LayerName = option("dtm", "the layer to write")

    def buffer(self) -> float:
        return max(super().buffer(), self.max_distance + self.max_gap) + (self.cell or 0.0)

    def run(self, scene: Scene) -> Summary:
        trusted = usable(scene)
        grid = grid_for(scene, self.cell, trusted, self.max_distance)
        windows = windows_of(scene, grid, trusted, max(self.max_distance, self.max_gap / 2))
        layer = by_window(
            self._blank, scene, grid, windows, self.max_distance + self.max_gap + grid.cell, "height"
        )
        wanted = [part.values == 0 for part in layer.parts]
        if any(mask.any() for mask in wanted):
            x, y = map(np.concatenate, zip(*map(_centres, layer.parts, wanted), strict=True))
            points = self.support(scene, self.is_terrain(scene), grid.cell, grid.shift)
            if self.breaklines:
                points = self._with_breaklines(points, self.breaklines, scene, grid)
            heights = np.split(
                self.interpolate(points, x, y, grid.cell), np.cumsum([mask.sum() for mask in wanted])
            )
            for part, mask, values in zip(layer.parts, wanted, heights, strict=False):
                part.values[mask] = values
        else:
            scene.warn(f'{self.name}: no point lies on the grid, so "{self.output}" is all nodata.')
        spikes = (
            {"spikes": sum(level_spikes(part.values, self.spike) for part in layer.parts)}
            if self.spike
            else {}
        )
        return describe(self.put(scene, layer)) | spikes

    def _with_breaklines(self, points: Points, path: str, scene: Scene, grid: Grid) -> Points:
        """Add vertices so close together that no triangle crosses the lines."""
        lines = read_breaklines(path, scene.crs.definition, scene.units).vertices(grid.cell / 2)
        lines = lines[grid.bounds.grown(self.buffer()).holds(lines[:, 0], lines[:, 1])]
        x, y, z = (np.append(old, new) for old, new in zip(points, lines.T, strict=True))
        return x, y, z

    def _blank(self, scene: Scene, grid: Grid) -> Floats:
        """Return 0 for each cell that is to have a height, and NaN for the others."""
        wanted = covered(grid, cells_within(grid, *scene.xyz()[:2], usable(scene)), self.max_distance)
        if self.max_gap and wanted.any():
            # A closing by a disc. What lies past the grid's edge counts for nothing.
            reach = math.ceil(self.max_gap / 2 / grid.cell)
            near = nearest_cell(wanted, reach)[0] >= 0
            wanted |= nearest_cell(~near, reach)[0] < 0
        return np.where(wanted, np.float32(0), np.float32(np.nan))


def _centres(part: Layer, mask: Bools) -> tuple[Floats, Floats]:
    east, north = part.grid.centres()
    return np.tile(east, len(north))[mask.ravel()], north.repeat(np.count_nonzero(mask, axis=1))
