import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import GROUND, UNCLASSIFIED, Classifier, classes_of, usable
from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.fusion.examples import FUSED
from urbanlas.fusion.transfer import BUFFER, point_classes
from urbanlas.kernels.extent import cells_within
from urbanlas.kernels.returns import is_return


class Transfer(Classifier):
    """Classify the points from a land-cover layer, such as that of `raster.fuse`.

    Ground stays ground, also beneath a crown. The other points are building in a building's cells, vegetation
    of the class for their height in or beside a tree's cells or in grass, and otherwise unclassified.

    A cell has one class, but a column of points may have two. With the layer `roof` of `raster.surfaces`,
    points on the walls below its eaves, and on a roof up to 2 m in under a crown, are building, and branches
    over a roof are vegetation.
    """

    name = "filters.transfer"
    example = (*FUSED, {"type": "filters.transfer"})

    layer: LayerName = option("landcover", "the layer that holds the land cover")

    def needs(self) -> tuple[str, ...]:
        return (*self.reads, "HeightAboveGround", LAYER + self.layer)

    def buffer(self) -> float:
        return BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        cover = scene.layer(self.layer, "class")
        grid = cover.grid
        roof = scene.layers["roof"].on(grid) if "roof" in scene.layers else np.full(grid.shape, np.nan)
        standing = usable(scene) & (classes_of(scene) != GROUND)
        cells = cells_within(grid, *scene.xyz()[:2], standing)
        classes = standing * np.uint8(UNCLASSIFIED)
        seen = cells >= 0
        classes[seen] = point_classes(
            cover.values, roof, grid.cell, cells[seen], scene.heights(seen), is_return(scene, "last")[seen]
        )
        return classes, {}
