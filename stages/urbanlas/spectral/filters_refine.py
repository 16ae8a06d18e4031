import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import BUILDING, GROUND, LOW_VEGETATION_TOP, Classifier, usable
from urbanlas.core.examples import IMAGE, LABELLED
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.extent import DEFAULT_CELL, cells_within, grid_for
from urbanlas.ortho.point_colour import scene_bands
from urbanlas.spectral.cover import seen_classes
from urbanlas.spectral.indices import greenness
from urbanlas.spectral.refinement import BUFFER, RaisedPoints, refined_classes


class Refine(Classifier):
    """Correct the classes of roofs and crowns where an image plainly contradicts them.

    It uses the image layers, or else the points' own colour: NDVI if there is infrared, and otherwise excess
    green. Orthophotos lean and are often a metre off, so the colour must hold over 2.5 m around a point, the
    camera must be able to see the point, and the geometry must agree:

    | from | to | where the image is | and |
    |---|---|---|---|
    | building | vegetation | green | no sure roof is within 3 m |
    | unclassified | vegetation | green | it is among vegetation, and pulses pass through |
    | high vegetation | building | not green at all | it is beside a roof, and no pulse passes through |

    A sure roof is one that is not green, or is wide and solid, or runs on under a crown. So a planted roof
    stays a roof, and a leafless tree a tree. Ground never changes, nor anything where the image is unknown.
    """

    name = "filters.refine"
    infers = True
    reads = ("X", "Y", "Z", "Classification", "HeightAboveGround")
    example = (*LABELLED, IMAGE, {"type": "filters.refine"})

    def buffer(self) -> float:
        return BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        proposed, trusted = np.zeros(len(scene), np.uint8), usable(scene)
        grid = grid_for(scene, DEFAULT_CELL, trusted)
        green = greenness(scene_bands(scene, grid))
        if green is None:
            if scene.tile is None:
                scene.warn(
                    f"{self.name} has no image with nir and red, or red, green and blue: no class changes."
                )
            return proposed, {"changed": 0}
        classes, heights = scene["Classification"], scene.heights()
        chosen = trusted & (classes != GROUND) & (classes <= BUILDING) & (heights >= LOW_VEGETATION_TOP)
        cells = cells_within(grid, *scene.xyz()[:2], chosen)
        chosen = cells >= 0
        passed = scene.get("ReturnNumber")[chosen] < scene.get("NumberOfReturns")[chosen]
        points = RaisedPoints(cells[chosen], heights[chosen], classes[chosen], passed)
        proposed[chosen] = refined_classes(points, seen_classes(scene, grid), green, grid)
        # A point that may not join a trusted class keeps the one that it has.
        proposed[np.isin(proposed, self.keep)] = 0
        return proposed, {"changed": int(np.count_nonzero(proposed[~np.isin(classes, self.keep)]))}
