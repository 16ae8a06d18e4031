"""The stage raster.image."""

import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.layer import Layer
from urbanlas.core.options import PositiveMetres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.imagery.bands import COLOURS
from urbanlas.imagery.point_colour import REACH, point_bands
from urbanlas.imagery.warp import grid_over

_CELL = 0.5


class PointImage(Stage):
    """Make image layers from the colour and infrared stored on the points.

    The layers are those of `readers.image`: `red`, `green`, `blue` and, if the points have it, `nir`, from
    0 to 1. A cell takes the mean of the points within 0.5 m of its highest, which are those that a camera
    sees. A cell with no point takes the colour of the nearest within 1.5 m.

    Fields that are all 0 or all white count as absent, and so does a point that is black in every band.
    If the points have no colour at all, that is an error; for one tile of a survey it is a warning.
    """

    name = "raster.image"
    reads = ("X", "Y", "Z")
    writes = tuple(LAYER + band for band in COLOURS)
    example = (
        "input.laz",
        {"type": "readers.image", "filename": "image.tif", "bands": "red,green,blue,nir"},
        *({"type": "filters.drape", "layer": band} for band in COLOURS),
        {"type": "raster.image", "cell": 1},
    )

    cell: PositiveMetres | None = option(None, "cell size; by default the scene's, or else 0.5")

    def margin(self) -> float:
        return REACH + 2 * (self.cell or _CELL)

    def run(self, scene: Scene) -> Summary:
        grid = grid_over(scene, self.cell, _CELL)
        bands = point_bands(scene, grid)
        found = list(bands)
        if not bands:
            absent = "the points have no colour: the fields are missing, all 0 or all white."
            if scene.tile is None and len(scene):
                raise UrbanlasError(f"{absent} Read an orthophoto with readers.image.")
            scene.warn(absent)
            bands = {band: np.full(grid.shape, np.nan) for band in COLOURS}
        scene.layers |= {band: Layer(values, grid) for band, values in bands.items()}
        return {"bands": found, "cell": grid.cell}
