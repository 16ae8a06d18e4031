import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import usable
from urbanlas.core.dimensions import LAYER
from urbanlas.core.examples import LABELLED
from urbanlas.core.grid import Grid
from urbanlas.core.options import Cell, LayerName, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.kernels.extent import DEFAULT_CELL, MAX_DISTANCE, grid_for
from urbanlas.kernels.windowed import by_window, windows_of
from urbanlas.ortho.point_colour import scene_bands
from urbanlas.spectral.cover import COVER_NAMES, land_cover, seen_classes, with_water
from urbanlas.spectral.indices import greenness


class LandCoverRaster(RasterStage):
    """Make a land-cover raster from the classified points and, if there is one, the image.

    A cell takes the class of its highest first return, or of the nearest cell that has one. Wires are
    left out.

    | code | cover | from the classes |
    |---|---|---|
    | 1 | other | any not below, such as cars, boats and pylons |
    | 2 | bare or paved | ground, rail and road |
    | 3 | grass and low vegetation | vegetation up to 1.5 m, and ground that is green |
    | 5 | tree | vegetation over 1.5 m |
    | 6 | building | building |
    | 9 | water | water, and the voids in the layer `water`, from `raster.water` |
    | 17 | bridge deck | bridge deck |

    Grass is told from paving by NDVI, or without infrared by excess green. The colour is that of the image
    layers, or else the points' own. Where there is none, ground counts as grass only if low vegetation is
    scattered over it: LiDAR cannot tell a mown lawn from a square, and calls both bare.
    """

    name = "raster.landcover"
    reads = ("X", "Y", "Z", "Classification")
    example = (
        *LABELLED,
        {"type": "raster.landcover"},
        {"type": "writers.geotiff", "layer": "landcover", "filename": "landcover.tif"},
    )

    cell: Cell | None = option(None, "cell size; by default the scene's, or else 0.5")
    max_distance: Metres = option(MAX_DISTANCE, "cells further than this from every point are nodata")
    water: LayerName | None = option(None, "a mask of the water, which shows it where it returned nothing")
    output: LayerName = option("landcover", "the layer to write")

    def needs(self) -> tuple[str, ...]:
        return (*self.reads, LAYER + self.water) if self.water else self.reads

    def buffer(self) -> float:
        return self.max_distance + 1.5 + 3 * (self.cell or DEFAULT_CELL)

    def run(self, scene: Scene) -> Summary:
        grid = grid_for(scene, self.cell, usable(scene), self.max_distance)
        water = scene.layer(self.water, "mask") if self.water else None
        wet = water.on(grid) == 1 if water else None
        windows, has_colour = windows_of(scene, grid, usable(scene), self.max_distance, wet), False

        def cover(part: Scene, window: Grid) -> Array:
            nonlocal has_colour
            green = greenness(scene_bands(part, window))
            has_colour |= green is not None
            seen = seen_classes(part, window, self.max_distance)
            if water and (here := water.on(window) == 1).any():
                seen = with_water(seen, here, seen_classes(part, window, 1.0))
            return land_cover(seen, green, grid.cell)

        layer = self.put(scene, by_window(cover, scene, grid, windows, self.buffer(), "class"))
        cells = {
            name: sum(np.count_nonzero(part.values == code) for part in layer.parts)
            for code, name in COVER_NAMES.items()
        }
        return {
            "colour": has_colour,
            "areas": {name: round(float(count * grid.cell**2), 2) for name, count in cells.items()},
        }
