"""The stage `filters.ground`."""

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import GROUND, OTHER, Classifier, usable
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.ground import bare_earth
from urbanlas.kernels.patches import by_patch


class Ground(Classifier):
    """Label the ground, with no tuning."""

    name = "filters.ground"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.ground"}, "output.laz")

    def margin(self) -> float:
        return 0.0 if GROUND in self.keep else bare_earth.MARGIN

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        proposed = np.zeros(len(scene), np.uint8)
        present = usable(scene)
        if GROUND in self.keep or not present.any():
            return proposed, {}
        number = scene.get("ReturnNumber")
        last = (number == 0) | (number >= scene.get("NumberOfReturns"))
        ground = by_patch(bare_earth.find_ground, self.margin(), *scene.xyz(present), last[present])
        proposed[present] = np.where(ground, np.uint8(GROUND), np.uint8(OTHER))
        return proposed, {}
