"""The stage `filters.ground`."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats
from urbanlas.core.classes import GROUND, UNCLASSIFIED, Classifier, usable
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.ground import bare_earth
from urbanlas.kernels.patches import by_patch
from urbanlas.kernels.returns import is_return

WIDE_GAP = 80.0
"""A hole in the data of this many metres is worth a warning."""
ALL_BARE = 0.995
"""With this share of the points on one surface, nothing shows that it is the ground."""


class Ground(Classifier):
    """Label the ground, in town and country and at any density, with no tuning.

    Ground gets class 2 and other points class 1. Noise and withheld points take no part. With `"keep": [2]`
    the stage does no work.

    The lowest last return in each square metre is a candidate. Then, on a TIN through the candidates:

    1. **Pits** go: small sheets sunk into a large one, which are false echoes.
    2. **Bumps** go: cars, hedges and most of each tree, by openings up to 9 m wide.
    3. **Whatever stands on walls** goes, of any size. Walls vote against their tops, smooth neighbours are
       bonded, and a minimum cut finds the best labelling. So a hall is an object and a hill is not; a bridge
       parts from its road, and a terrace stays. A second cut takes low roofs that stood among higher ones.
    4. **Spikes** go: candidates above the planes of their neighbours.
    5. **The ground grows back** over crests and edges, where a candidate continues a triangle or a slope.
    6. **Every point** is compared with the surface. The tolerance is about 0.15 m in a dense survey of level
       ground, and grows with the local slope, roughness and scatter, as where strips overlap badly.

    No model is fitted, and no statistic of the whole tile is used. Return numbers help but are not needed.

    A surface from image matching has no sharp walls. With `blurred`, step 2 also takes mounds up to 49 m wide
    whose sides are steeper than 15 %, at the price of some crests and embankments. It is on when the input is
    a raster read by `readers.image`; set it yourself for a matched point cloud.

    Water that returns echoes is ground, and bridge decks are not. A roof that meets a hillside along its
    length can pass for a terrace, and a plateau with sheer sides all round for a roof. The stage warns of
    a cloud that is one bare surface, which might as well be water or a roof, and of holes of 80 m or more.
    """

    name = "filters.ground"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.ground"}, "output.laz")

    blurred: bool | None = option(
        None, "walls are blurred into slopes, as by image matching; by default, if the input is a raster"
    )

    def buffer(self) -> float:
        return 0.0 if GROUND in self.keep else bare_earth.MARGIN

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        proposed = np.zeros(len(scene), np.uint8)
        if GROUND in self.keep:
            return proposed, {}
        present = usable(scene)
        count = int(np.count_nonzero(present))
        if count < 3:
            scene.warn(f"{self.name}: too few points ({count}) to tell the ground from what stands on it.")
        if count == 0:
            return proposed, {}

        blurred = _is_raster(scene) if self.blurred is None else self.blurred

        def find(x: Floats, y: Floats, z: Floats, last: Bools, present: Bools) -> Bools:
            if not present.any():
                return present
            finding = bare_earth.find_ground(x, y, z, last if last.any() else present, blurred)
            if finding.widest_gap >= WIDE_GAP:
                scene.warn(
                    f"{self.name}: the points have a hole of {WIDE_GAP:g} m or more, as water leaves. "
                    "The terrain there is not measured."
                )
            return finding.ground & present

        # The noise goes along under a mask, since leaving it out would copy every coordinate.
        ground = by_patch(find, self.buffer(), *scene.xyz(), is_return(scene, "last") & present, present)
        if count >= 3 and np.count_nonzero(ground) >= ALL_BARE * count:
            scene.warn(
                f"{self.name}: the points form one bare surface, which is taken for ground. "
                "If it is water or a roof, classify it together with its surroundings."
            )
        proposed[present], proposed[ground] = UNCLASSIFIED, GROUND
        return proposed, {}


def _is_raster(scene: Scene) -> bool:
    """Return whether the points are just the cells of a surface model."""
    if scene.source is not None or "dsm" not in scene.layers:
        return False
    return int(np.isfinite(scene.layers["dsm"].values).sum()) == len(scene)
