import math

import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.errors import UrbanlasError
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.map_scale import map_scale
from urbanlas.core.options import Cell, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Reader, Summary
from urbanlas.formats.bands import BANDS_MEANING, Bands, kind_of, layers_of
from urbanlas.formats.image_file import Image, open_image
from urbanlas.formats.raster_file import raster_crs
from urbanlas.io.warp import Placement, add_image, as_layer


class ImageReader(Reader):
    """Read an orthophoto, a mosaic or an elevation raster as layers.

    It reads whatever GDAL does, a VRT included, and only the part that is needed.

    **After another stage** it adds to that stage's scene. The image is warped to the scene's CRS and grid,
    or, if there is no grid yet, to one over the points, with the image's pixel size but no less than 0.25 m.
    An image that misses the points is an error; for one tile of a survey it is a warning.

    **First in a pipeline** it starts a scene on the image's own grid. A band named `dsm` then also gives a
    point at the centre of each known cell, so that the ground filters work on a surface from image
    matching. A plain JPEG or PNG gets pixels of `cell` metres, or of 1.

    | band | layer |
    |---|---|
    | `red`, `green`, `blue`, `nir` | from 0 to 1, whether the file has 8 bits, 16, or 11 within 16 |
    | `dsm`, `dsm_last`, `dtm`, `ndsm` | heights, in the unit that the file states |
    | `vegetation`, `shadow`, `landcover` | codes, never blended |
    | `alpha` | none: it hides pixels |
    | any other name | the numbers as stored |

    Without `bands`, the names come from the bands' descriptions, or else from the colour tags. Writers tag
    colour infrared as RGB and a fourth band as alpha, so the tags count only if the pixels bear them out.

    A value is unknown where GDAL masks it: by nodata, a mask, a PNG's colour key or an alpha band. Colours
    are unknown only where all of them are masked, and in a black border, which is any pure black patch at
    least 5 pixels wide. Heights take the band's scale, offset and unit; with no unit, that of the file's CRS,
    or else the scene's. An image with no geotransform is placed by its control points.
    """

    name = "readers.image"
    joins = True
    gdal = True
    example = (
        "input.laz",
        {"type": "readers.image", "filename": "image.tif", "bands": "red,green,blue,nir", "cell": 0.5},
        {"type": "filters.drape", "layer": "nir"},
    )

    bands: Bands | None = option(None, BANDS_MEANING)
    cell: Cell | None = option(None, "cell size; by default the scene's, or else the image's")

    def gives(self) -> tuple[str, ...]:
        return _declared(layers_of(self.bands))

    def offers(self) -> tuple[str, ...]:
        with open_image(self.filename, self.bands) as image:
            return (*_declared(image.names), *(("X", "Y", "Z") if "dsm" in image.names else ()))

    def run(self, scene: Scene) -> Summary:
        with open_image(self.filename, self.bands) as image:
            return add_image(scene, Placement.of(image, scene), self.cell)

    def read(self) -> tuple[Scene, Summary]:
        with open_image(self.filename, self.bands) as image:
            heights = [image.number_of(name) for name in image.names if kind_of(name) == "height"]
            scene = Scene(crs=raster_crs(image.dataset, next(iter(heights), None)))
            x, y = image.place.transform @ (image.shape[1] / 2, image.shape[0] / 2)
            scene.latitude, scene.scale = y, map_scale(scene.crs.definition, x, y)
            grid = self._own_grid(image, scene)
            if grid is None:
                place = Placement.of(image, scene)
                grid = Grid.covering(place.bounds(), self.cell or float(f"{place.pixel():.2g}"))
                bands = place.warp(grid)
            else:
                bands = image.read()
            for name, values in zip(image.names, bands, strict=True):
                metres = image.height_unit(name, scene.crs.vertical) if kind_of(name) == "height" else 1
                scene.layers[name] = as_layer(name, values * metres, grid)
            if "dsm" in image.names:
                _add_points(scene)
            if not scene.crs.definition and image.georeferenced:
                scene.warn(f"{self.filename} has no CRS, so its coordinates are taken as metres.")
            if image.dataset.rpcs and not image.georeferenced:
                scene.warn(
                    f"{self.filename} is placed only by RPCs, which are not used. Run gdalwarp on it first."
                )
            coverage = round(float(np.isfinite(bands[0]).mean()), 4)
            return scene, {"bands": list(image.names), "cell": grid.cell, "coverage": coverage}

    def _own_grid(self, image: Image, scene: Scene) -> Grid | None:
        """Return the grid of the pixels themselves; None if they are turned, oblong or not of size `cell`."""
        rows, columns = image.shape
        west, north, cell = 0.0, 0.0, self.cell or 1.0
        if image.georeferenced:
            at, units = image.place.transform, scene.units
            if at.is_degenerate:
                raise UrbanlasError(f"{self.filename}: its georeference gives the pixels no size.")
            west, north, cell = at.c * units.x, at.f * units.y, float(f"{at.a * units.x:.9g}")
            square = cell > 0 and abs(at.e * units.y + cell) * rows < 0.01 * cell
            if image.place.gcps or at.b or at.d or not square or not math.isclose(self.cell or cell, cell):
                return None
        Grid.covering(Bounds(0, 0, columns * cell, rows * cell), cell)  # Refuses an image too large to hold.
        first_row, first_column = round(-north / cell), round(west / cell)
        shift = round(west - first_column * cell, 6), round(north + first_row * cell, 6)
        return Grid(cell, first_row, first_column, rows, columns, shift)


def _declared(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(LAYER + name for name in names)


def _add_points(scene: Scene) -> None:
    surface, units = scene.layers["dsm"], scene.units
    row, column = np.nonzero(np.isfinite(surface.values))
    x, y = surface.grid.centres()
    scene["X"], scene["Y"] = (x / units.x)[column], (y / units.y)[row]
    scene["Z"] = surface.values[row, column].astype(np.float64) / units.z
