import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, Share, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.fusion.cell_labels import relabel
from urbanlas.fusion.examples import CLEANED
from urbanlas.fusion.segmentation import Scale, segment
from urbanlas.spectral.cover import BUILDING


class Split(RasterStage):
    """Split touching buildings by segmenting their heights, and number the parts.

    It is the segmentation of `raster.segment` with the settings of Esfahani and Mohammadzadeh (2016), on
    `ndsm` in metres. The paper weighs the building mask ten times as much as the height, to keep segments
    inside the buildings; here they cannot leave them at all.

    The parts are stretches of even height, so a large or pitched roof may have several. For one polygon a
    building use `writers.footprints`, which splits only at steps.
    """

    name = "raster.split"
    example = (*CLEANED, {"type": "raster.split", "layer": "pixel_classes"})

    scale: Scale = option(25.0, "the larger, the larger the parts")
    shape: Share = option(0.08, "the weight of shape against height")
    compactness: Share = option(1.0, "within shape, the weight of compactness against smooth outlines")
    layer: LayerName = option("landcover", "the layer that holds the classes")
    output: LayerName = option("buildings", "the layer to write")

    def needs(self) -> tuple[str, ...]:
        return LAYER + self.layer, LAYER + "ndsm"

    def buffer(self) -> float:
        return 50.0

    def run(self, scene: Scene) -> Summary:
        cover = scene.layer(self.layer, "class")
        ndsm = scene.layer("ndsm").on(cover.grid)
        built = (cover.values == BUILDING) & np.isfinite(ndsm)
        labels = segment([ndsm], built, cover.grid, self.scale, self.shape, self.compactness)
        self.store(scene, labels, cover.grid, "label")
        return {"parts": relabel(labels)[1]}
