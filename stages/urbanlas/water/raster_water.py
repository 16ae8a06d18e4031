"""The stage `raster.water`."""

import numpy as np

from urbanlas.core.classes import usable
from urbanlas.core.examples import WITH_WATER
from urbanlas.core.options import Cell, LayerName, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.formats.vectors import cells_in
from urbanlas.kernels.extent import grid_for
from urbanlas.water.detection import LEAST_AREA
from urbanlas.water.extent import BUFFER


class WaterRaster(RasterStage):
    """Make a mask of the water: the bodies of `writers.water`, as cells.

    `raster.landcover` takes it, to show water that returned nothing. A tile sees only its buffer, so where a
    void is over about 200 m wide, tiles may disagree on its middle. `writers.water` sees the whole survey.
    """

    name = "raster.water"
    reads = ("X", "Y", "Z", "Classification")
    example = (
        *WITH_WATER,
        {"type": "raster.water"},
        {"type": "writers.geotiff", "layer": "water", "filename": "water.tif"},
    )
    gdal = True
    shares_buffer = True

    cell: Cell | None = option(None, "cell size; by default the scene's, or else 0.5")
    output: LayerName = option("water", "the layer to write")

    def buffer(self) -> float:
        return BUFFER

    def run(self, scene: Scene) -> Summary:
        import shapely

        from urbanlas.water.bodies import find_share, join_shares

        grid = grid_for(scene, self.cell, usable(scene))
        polygons = [body.polygon for body in join_shares([find_share(scene, None)], LEAST_AREA)]
        mask = cells_in(shapely.MultiPolygon(polygons), grid).view(np.uint8)
        self.store(scene, mask, grid, "mask")
        return {"area": round(float(np.count_nonzero(mask) * grid.cell**2), 1)}
