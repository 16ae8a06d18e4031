import numpy as np

from urbanlas.core.arrays import Floats
from urbanlas.core.options import Cell, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.core.threads import in_parallel
from urbanlas.terrain.interpolation import Interpolating


class Height(Interpolating):
    """Give every point its height above the ground.

    The ground points of each `cell` are merged into their centroid, and a surface is laid through the
    centroids by the interpolators of `raster.dtm`. The default is a Delaunay TIN: it follows a slope exactly
    at any density, and runs level beneath a roof of any size. `HeightAboveGround` is in the unit of Z, and is
    0 for the ground points themselves, as in PDAL.

    A point outside the ground's hull is measured from the nearest ground. Noise and withheld points get a
    height but shape nothing. If no point is ground, the lowest point of every 20 m stands in, with a warning.

    Tiles agree wherever the ground has no gap wider than 50 m. Beneath a wider roof that a tile's edge cuts,
    each tile spans the ground that it sees.
    """

    name = "filters.height"
    writes = ("HeightAboveGround",)
    example = ("input.laz", {"type": "filters.ground"}, {"type": "filters.height"})

    cell: Cell = option(1.0, "the ground points of a square this wide count as one")

    def run(self, scene: Scene) -> Summary:
        ground = self.is_terrain(scene)
        heights: Floats = np.zeros(0)
        if len(scene):
            points = self.support(scene, ground, self.cell, (0.0, 0.0))
            x, y, z = scene.xyz()
            heights = self.interpolate(points, x, y, self.cell)

            def measure(start: int, stop: int) -> None:
                part = heights[start:stop]
                np.subtract(z[start:stop], part, out=part)
                np.copyto(part, 0.0, where=ground[start:stop])
                if scene.crs.vertical != 1:
                    part /= scene.crs.vertical

            in_parallel(measure, len(z), least=200_000)
        scene["HeightAboveGround"] = heights
        return {"ground_points": int(np.count_nonzero(ground & scene.own()))}
