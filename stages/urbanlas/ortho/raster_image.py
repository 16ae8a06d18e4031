import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.examples import IMAGE
from urbanlas.core.layer import Layer
from urbanlas.core.options import Cell, InputFile, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Stage, Summary
from urbanlas.formats.bands import BANDS_MEANING, COLOURS, Bands
from urbanlas.formats.image_file import open_image
from urbanlas.io.warp import Placement, add_image, grid_over
from urbanlas.kernels.extent import DEFAULT_CELL
from urbanlas.ortho.point_colour import REACH, point_bands


class PointImage(Stage):
    """Make image layers from the colour and infrared stored on the points.

    The layers are those of `readers.image`: `red`, `green`, `blue` and, if the points have it, `nir`, from
    0 to 1. A cell takes the mean of the points within 0.5 m of its highest, which are those that a camera
    sees. A cell with no point takes the colour of the nearest within 1.5 m.

    Fields that are all 0 or all white count as absent, and so does a point that is black in every band.
    Points with no colour at all give a warning and unknown layers, so that geometry decides in later stages.

    With `filename`, that image is used instead, as by `readers.image`. So one pipeline serves surveys with
    and without an orthophoto.
    """

    name = "raster.image"
    gdal = True
    reads = ("X", "Y", "Z")
    writes = tuple(LAYER + band for band in COLOURS)
    example = (
        "input.laz",
        IMAGE,
        *({"type": "filters.drape", "layer": band} for band in COLOURS),
        {"type": "raster.image", "cell": 1},
    )

    filename: InputFile | None = option(None, "an image to use instead of the points' colour")
    bands: Bands | None = option(None, BANDS_MEANING)
    cell: Cell | None = option(None, "cell size; by default the scene's, or else 0.5")

    def buffer(self) -> float:
        return REACH + 2 * (self.cell or DEFAULT_CELL)

    def run(self, scene: Scene) -> Summary:
        if self.filename is not None:
            with open_image(self.filename, self.bands) as image:
                return add_image(scene, Placement.of(image, scene), self.cell)
        grid = grid_over(scene, self.cell, DEFAULT_CELL)
        bands = point_bands(scene, grid)
        found = list(bands)
        if not bands:
            scene.warn("the points have no colour: the fields are missing, all 0 or all white.")
            bands = {band: np.full(grid.shape, np.nan) for band in COLOURS}
        scene.layers |= {band: Layer(values, grid) for band, values in bands.items()}
        return {"bands": found, "cell": grid.cell}
