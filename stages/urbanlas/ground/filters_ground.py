"""The stage `filters.ground`."""

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.core.classes import GROUND, UNCLASSIFIED, usable
from urbanlas.core.confidence import CalibratedClassifier
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.ground import bare_earth, model
from urbanlas.kernels.columns import Columns, return_flags
from urbanlas.kernels.patches import by_patch, reduction
from urbanlas.kernels.strips import warn_of_strip_offsets

WIDE_GAP = 80.0
"""A hole in the data of this many metres is worth a warning."""
ALL_BARE = 0.995
"""With this share of the points on one surface, nothing shows that it is the ground."""


class Ground(CalibratedClassifier):
    """Label the ground, in town and country, on cliffs and under forest, with no tuning.

    Ground gets class 2 and other points class 1. Noise and withheld points take no part. With `"keep": [2]`
    the stage does no work.

    The points are binned into columns of 1 m, and the lowest of each is a candidate, unless it lies in a pit
    of false returns. Then:

    1. **Terrain hypotheses** measure each candidate: openings from 3 to 33 m wide, local planes, and two
       minimum cuts on a TIN that take off whatever stands on walls, of any size. None of them decides.
    2. **A U-Net** reads those measures, and how the returns are spread in each column, over some 100 m. It
       says whether the lowest and the highest point are ground, vegetation, building, bridge or noise.
    3. **The terrain is fitted** to the likely candidates. Boosted trees judge each by its neighbours and its
       smooth segment on that TIN, and by the walls and buildings within 40 m. The terrain is fitted again.
    4. **Every point** near the terrain, or on what may be a rock face, is judged by boosted trees, which know
       the slope, the roughness and the scatter of the survey there.

    Four rules bind the models. A large surface with no step or crease gets one verdict. What stands over
    6 m high on sheer, square walls among buildings is not ground. Nor is a small patch among buildings that
    lies a storey over the large stretches of ground around it, nor what hangs under unbroken ground.

    No statistic of the whole tile is used. Return numbers help but are not needed.

    A surface raster from image matching has no sharp walls, and no returns to tell a roof from a hill. With
    `blurred`, mounds up to 49 m wide whose sides are steeper than 15 % are never ground, at the price of some
    crests and embankments. It is on when the input is a raster read by `readers.image`.

    Water that gives returns is ground, and so are some bridge decks, until `filters.water` and
    `filters.bridges` run. The stage warns of a cloud that is one bare surface,
    which might as well be water or a roof, of holes of 80 m or more, and of flight strips that
    disagree in height by over 0.1 m.
    """

    name = "filters.ground"
    example = ("input.laz", {"type": "filters.noise"}, {"type": "filters.ground"}, "output.laz")

    blurred: bool | None = option(
        None, "walls are blurred into slopes, as by image matching; by default, if the input is a raster"
    )

    def buffer(self) -> float:
        return 0.0 if GROUND in self.keep else bare_earth.BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        present = usable(scene) & (GROUND not in self.keep)
        count = int(np.count_nonzero(present))
        if count < 3 and GROUND not in self.keep:
            scene.warn(f"{self.name}: too few points ({count}) to tell the ground from what stands on it.")
        warn_of_strip_offsets(scene)
        blurred = _is_raster(scene) if self.blurred is None else self.blurred

        def checked(columns: Columns) -> Columns:
            if bare_earth.widest_gap(columns.occupied) >= WIDE_GAP:
                scene.warn(
                    f"{self.name}: the points have a hole of {WIDE_GAP:g} m or more, as water leaves. "
                    "The terrain there is not measured."
                )
            return columns

        def find(x: Floats, y: Floats, z: Floats, flags: Ints, present: Bools) -> Array:
            if not present.any():
                return np.zeros(len(x), np.uint8)
            # The columns get no name here, so that they can be freed once the pits are out.
            return bare_earth.ground_probability(
                checked(Columns(x, y, z, flags, present)), model.shipped(), blurred
            )

        # The noise goes along under a mask, since leaving it out would copy every coordinate.
        flags = return_flags(scene.get("ReturnNumber"), scene.get("NumberOfReturns"))
        scene.forget("ReturnNumber", "NumberOfReturns")
        percent, points = present.view(np.uint8), scene.xyz()
        if count:
            scale = reduction(*points[:2], scene.bounds())
            x, y, z = points if scale == 1 else [values / scale for values in points]
            box = scene.bounds() if scale == 1 else None
            percent = by_patch(find, self.buffer(), x, y, z, flags, present, box=box)
        self.record(scene, np.maximum(percent, 100 - percent), present)
        ground = percent > 50
        if count >= 3 and np.count_nonzero(ground) >= ALL_BARE * count:
            scene.warn(
                f"{self.name}: the points form one bare surface, which is taken for ground. "
                "If it is water or a roof, classify it together with its surroundings."
            )
        return present * np.uint8(UNCLASSIFIED) + ground * np.uint8(GROUND - UNCLASSIFIED), {}


def _is_raster(scene: Scene) -> bool:
    """Return whether the points are just the cells of a surface model."""
    if scene.source is not None or "dsm" not in scene.layers:
        return False
    return int(np.isfinite(scene.layers["dsm"].values).sum()) == len(scene)
