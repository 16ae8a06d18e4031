from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.fusion.examples import CLEANED
from urbanlas.fusion.rules import Rules, clean, describe
from urbanlas.kernels.morphology import window_cells


class Clean(RasterStage):
    """Close and open the buildings of a class layer, more gently where they are low, so that sheds survive.

    The windows are those of Esfahani and Mohammadzadeh (2016): 3 × 3 and 7 × 7 cells of 0.25 m. A cell that
    is no longer a building becomes road if it is low, tree if it is beside one, and else other.

    Unless `rules` is `paper`, closing adds only cells over 1.5 m high, and opening gives back the corners of
    what it leaves.
    """

    name = "raster.clean"
    example = CLEANED

    low_height: Metres = option(3.5, "buildings under this height are low")
    low_window: Metres = option(0.75, "the window for low buildings")
    high_window: Metres = option(1.75, "the window for the others")
    rules: Rules = option("tuned", "`paper` for plain closing and opening")
    layer: LayerName = option("pixel_classes", "the layer that holds the classes")
    output: LayerName | None = option(None, "the layer to write; by default the one that is read")

    def needs(self) -> tuple[str, ...]:
        return LAYER + self.layer, LAYER + "ndsm"

    def layer_name(self) -> str:
        return self.output or self.layer

    def buffer(self) -> float:
        return 2.5 * max(self.high_window, self.low_window) + 1

    def run(self, scene: Scene) -> Summary:
        layer = scene.layer(self.layer, "class")
        low, high = (window_cells(each, layer.grid.cell) for each in (self.low_window, self.high_window))
        ndsm = scene.layer("ndsm").on(layer.grid)
        classes = clean(layer.values, ndsm, self.low_height, low, high, self.rules)
        self.store(scene, classes, layer.grid, "class")
        return {"cells": describe(classes)}
