import numpy as np

from urbanlas.core.classes import usable
from urbanlas.core.dimensions import LAYER
from urbanlas.core.examples import LABELLED
from urbanlas.core.options import Cell, LayerName, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.kernels.extent import DEFAULT_CELL, MAX_DISTANCE, grid_for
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
        green = greenness(scene_bands(scene, grid))
        seen = seen_classes(scene, grid, self.max_distance)
        if self.water and (water := scene.layer(self.water, "mask").on(grid) == 1).any():
            seen = with_water(seen, water, seen_classes(scene, grid, 1.0))
        cover = land_cover(seen, green, grid.cell)
        self.store(scene, cover, grid, "class")
        areas = {name: np.count_nonzero(cover == code) * grid.cell**2 for code, name in COVER_NAMES.items()}
        return {
            "colour": green is not None,
            "areas": {name: round(float(area), 2) for name, area in areas.items()},
        }
