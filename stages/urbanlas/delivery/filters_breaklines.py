"""The stage `filters.breaklines`."""

from typing import Any

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import GROUND, IGNORED_GROUND, WATER, Classifier
from urbanlas.core.examples import WITH_WATER
from urbanlas.core.grid import Bounds, Grid
from urbanlas.core.options import InputFile, Metres, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.formats.breaklines import read_breaklines
from urbanlas.formats.vectors import cells_in, inside
from urbanlas.water.detection import LEAST_AREA
from urbanlas.water.extent import BUFFER


class BreaklineClasses(Classifier):
    """Label the ground beside a breakline as class 20, ignored ground, and that in the water as class 9.

    The terrain then runs cleanly to the breakline. The breaklines are the outlines of `writers.water`, or
    those in the file `breaklines`:

    | in the file | is taken as |
    |---|---|
    | a polygon or a closed line, with or without heights | water; one within another is an island |
    | an open line with heights | an edge in the terrain, which `raster.dtm` follows |

    A file with no CRS is taken to be in the points'. Its heights are taken in the points' unit of Z.
    """

    name = "filters.breaklines"
    reads = (*Classifier.reads, "Classification")
    example = (*WITH_WATER, {"type": "filters.breaklines"}, "output.laz")
    gdal = True
    shares_buffer = True

    breaklines: InputFile | None = option(None, "a vector file of breaklines, in place of the water found")
    distance: Metres = option(0.7, "how far from a breakline the ground is ignored: about a pulse spacing")

    def buffer(self) -> float:
        return 0.0 if self.breaklines else BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        import shapely

        water, lines = self._given(self.breaklines, scene) if self.breaklines else (_found(scene), [])
        classes, (x, y, _) = np.zeros(len(scene), np.uint8), scene.xyz()
        ground = np.flatnonzero(scene["Classification"] == GROUND)
        box = shapely.box(*Bounds.of(x, y).grown(2 * self.distance + 1))
        edges = [*shapely.boundary(np.array(water, object)), *lines]
        strips = shapely.buffer(
            shapely.intersection(np.array(edges, object), box), self.distance, quad_segs=3
        )
        for code, areas in ((WATER, water), (IGNORED_GROUND, strips)):
            classes[ground[_within(np.array(areas, object), x[ground], y[ground])]] = code
        return classes, {"ignored": int(np.count_nonzero((classes == IGNORED_GROUND) & scene.own()))}

    def _given(self, path: str, scene: Scene) -> tuple[list[Any], list[Any]]:
        import shapely

        given = read_breaklines(path, scene.crs.definition, scene.units)
        if given.unused:
            scene.warn(f"{path}: {given.unused:,} points, or open lines with no heights, are not used.")
        area = shapely.box(*(scene.tile.survey if scene.tile else Bounds.of(*scene.xyz()[:2])))
        if len(scene) and not shapely.intersects(area, [*given.water, *given.lines]).any():
            scene.warn(f"{path} has no breakline near the points, so none is used. Check the CRS of both.")
        return given.water, given.lines


def _found(scene: Scene) -> list[Any]:
    from urbanlas.water.bodies import STAIRS, find_share, join_shares

    return [body.polygon.simplify(STAIRS) for body in join_shares([find_share(scene, None)], LEAST_AREA)]


def _within(areas: Array, x: Floats, y: Floats) -> Bools:
    """Return which places lie in the areas. Only those in coarse cells that the areas touch are tried."""
    import shapely

    found, areas = np.zeros(len(x), bool), areas[~shapely.is_empty(areas)]
    if len(areas) and len(x):
        box = Bounds.of(x, y)
        grid = Grid.covering(box, max(4.0, (box.east - box.west) / 2000, (box.north - box.south) / 2000))
        near = cells_in(shapely.GeometryCollection(list(areas)), grid, touched=True)[grid.locate(x, y)]
        found[near] = inside(areas, x[near], y[near])
    return found
