from urbanlas.core.dimensions import LAYER
from urbanlas.core.options import LayerName, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import RasterStage, Summary
from urbanlas.fusion.examples import FUSED
from urbanlas.fusion.rules import Rules, describe, fuse, with_outlines
from urbanlas.kernels.morphology import window_cells

_EDGE = 0.5


class Fuse(RasterStage):
    """Fuse the pixel-based and the object-based classes into one land cover.

    The rules are those of Esfahani and Mohammadzadeh (2016). A segment is a building if most of its cells are
    buildings at both levels, or at the pixel level alone while it is over 1.5 m high; the buildings are then
    closed and opened. A cell is a tree if both levels say so, or if the pixel level says tree, the object
    level says grass, it is over 1.5 m high and it is no building.

    The paper leaves the other cells open. A low one keeps its pixel class. A high one that either level calls
    a tree or a building joins the nearest of those within `max_distance`, and is otherwise other.

    Unless `rules` is `paper`, a building is at least 1 m high and is closed and opened as in `raster.clean`,
    and a strip of tree that is under about two `window` wide and runs along a building is taken for a gutter
    or a balcony. It is then no tree, and joins its nearest class in the same way.

    Segments and closing blur a building's edge. With `outlines`, the pixel level from before `raster.clean`
    decides within 0.5 m of it, but a cell on a planar patch of `raster.surfaces` stays a building.

    The layer holds 1 other, 2 bare or paved, 3 grass, 5 tree and 6 building.
    """

    name = "raster.fuse"
    example = FUSED

    window: Metres = option(0.75, "the window for closing and opening the buildings")
    max_distance: Metres = option(
        1.0, "how far a disputed cell looks for a class to join; 0 for the paper's rules"
    )
    rules: Rules = option("tuned", "`paper` leaves out the rules that the paper does not have")
    pixels: LayerName = option("pixel_classes", "the layer that holds the pixel level")
    objects: LayerName = option("object_classes", "the layer that holds the object level")
    segments: LayerName = option("segments", "the layer that holds the segments")
    outlines: LayerName | None = option(None, "a layer of classes that draws the buildings' outlines")
    output: LayerName = option("landcover", "the layer to write")

    def needs(self) -> tuple[str, ...]:
        edges = (self.outlines, "roof") if self.outlines else ()
        return tuple(LAYER + name for name in (self.pixels, self.objects, self.segments, "ndsm", *edges))

    def buffer(self) -> float:
        return 2.5 * self.window + self.max_distance + 1 + (_EDGE if self.outlines else 0)

    def run(self, scene: Scene) -> Summary:
        pixels = scene.layer(self.pixels, "class")
        grid = pixels.grid
        ndsm = scene.layer("ndsm").on(grid)
        cover = fuse(
            pixels.values,
            scene.layer(self.objects, "class").on(grid),
            scene.layer(self.segments, "label").on(grid),
            ndsm,
            window_cells(self.window, grid.cell),
            self.max_distance / grid.cell,
            self.rules,
        )
        if self.outlines:
            drawn, roof = scene.layer(self.outlines, "class").on(grid), scene.layer("roof").on(grid)
            cover = with_outlines(cover, drawn, ndsm, roof, window_cells(2 * _EDGE + grid.cell, grid.cell))
        self.store(scene, cover, grid, "class")
        return {"cells": describe(cover)}
