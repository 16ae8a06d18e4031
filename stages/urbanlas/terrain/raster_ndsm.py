import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.layer import Layer, SparseLayer
from urbanlas.core.options import LayerName, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.kernels.extent import describe


class Ndsm(RasterStage):
    """Make a normalised surface model (nDSM): the DSM less the DTM.

    It has the surface's grid, and is nodata where either layer is. A cell's surface is the height of one
    point and its terrain that of the centre, so bare slopes come out a little off 0; what falls below 0 is
    set to 0 unless `negative` is given.
    """

    name = "raster.ndsm"
    example = (
        "input.laz",
        {"type": "filters.ground"},
        {"type": "raster.dsm"},
        {"type": "raster.dtm"},
        {"type": "raster.ndsm"},
        {"type": "writers.geotiff", "layer": "ndsm", "filename": "ndsm.tif"},
    )

    layer: LayerName = option("dsm", "the layer that holds the surface")
    terrain: LayerName = option("dtm", "the layer that holds the terrain")
    negative: bool = option(False, "keep heights below 0")
    output: LayerName = option("ndsm", "the layer to write")

    def needs(self) -> tuple[str, ...]:
        return LAYER + self.layer, LAYER + self.terrain

    def run(self, scene: Scene) -> Summary:
        surface, terrain, parts = scene.layer(self.layer), scene.layer(self.terrain), []
        for part in surface.parts:
            heights = part.values - terrain.on(part.grid)
            parts.append(Layer(heights if self.negative else np.maximum(heights, 0), part.grid, "height"))
        layer = parts[0] if parts[0].grid == surface.grid else SparseLayer(parts, surface.grid, "height")
        return describe(self.put(scene, layer))
