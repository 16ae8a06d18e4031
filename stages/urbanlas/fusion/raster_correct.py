import numpy as np

from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, Share, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.fusion.colour import known_bands, vegetation_index
from urbanlas.fusion.examples import CORRECTED
from urbanlas.fusion.rules import correct, describe


class Correct(RasterStage):
    """Correct the classes of segments by their height, their greenness and their neighbours.

    The rules are those of Esfahani and Mohammadzadeh (2016), applied in this order to each segment's means:

    1. A building over 1.5 m with an enriched NDVI over 0.15 is a tree.
    2. A building under 1 m is road.
    3. Grass over 1 m is a tree.
    4. Road over 1 m is a building.
    5. A tree that shares more than `boundary_share` of its boundary with buildings is a building.

    After `raster.surfaces`, rule 1 spares a segment that is mostly smooth, since roofs can be painted green
    and an orthophoto leans crowns over them; and rule 4 makes one that is mostly rough other, not building.
    For rule 5 the paper prints 0.16, which would swallow every tree beside a house.
    """

    name = "raster.correct"
    example = CORRECTED

    boundary_share: Share = option(0.6, "the share of a tree's boundary on buildings that makes it one")
    layer: LayerName = option("object_classes", "the layer that holds the classes")
    segments: LayerName = option("segments", "the layer that holds the segments")
    output: LayerName | None = option(None, "the layer to write; by default the one that is read")

    def needs(self) -> tuple[str, ...]:
        return LAYER + self.layer, LAYER + self.segments, LAYER + "ndsm"

    def layer_name(self) -> str:
        return self.output or self.layer

    def buffer(self) -> float:
        return 5.0

    def run(self, scene: Scene) -> Summary:
        layer = scene.layer(self.layer, "class")
        grid, smooth = layer.grid, scene.layers.get("surface_smooth")
        classes = correct(
            layer.values,
            scene.layer(self.segments, "label").on(grid),
            scene.layer("ndsm").on(grid),
            vegetation_index(known_bands(scene, grid), grid),
            np.full(grid.shape, np.nan) if smooth is None else smooth.on(grid),
            self.boundary_share,
        )
        self.store(scene, classes, grid, "class")
        return {"cells": describe(classes)}
