"""The stage `filters.landcover`."""

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import BRIDGE_DECK, UNCLASSIFIED, WATER
from urbanlas.core.confidence import CalibratedClassifier
from urbanlas.core.elementwise import elementwise
from urbanlas.core.options import InputFile, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.kernels.patches import by_patch
from urbanlas.landcover import stature
from urbanlas.landcover.cloud import BUFFER, Cloud
from urbanlas.landcover.labelling import classify
from urbanlas.landcover.model import SHIPPED, Model
from urbanlas.landcover.off_land import off_land


class Landcover(CalibratedClassifier):
    """Classify the points above the ground as building, vegetation or neither, with no training or tuning.

    Buildings get class 6, with their walls, balconies and chimneys, and so do greenhouses. Vegetation, crops
    too, gets 3 below 0.5 m, 4 up to 1.5 m and 5 above. Vehicles, trains, boats, solar fields, fences and
    cranes get 1, and so does what floats, or stands on a bridge deck. Ground, water, decks, noise and
    withheld points stay as they are. Wires get 1 until `filters.wires` runs.

    1. The points are merged into voxels of 0.5, 1, 2, 4 and 8 m. Each has the height, the returns and the
       thickness of its points, and the shape of the voxels around it.
    2. A sparse 3D U-Net reads them, over some 40 m around, and gives each of the finest voxels a probability
       for vegetation, building, rock and the rest. Rock that the ground filter missed gets 1.

    Return numbers help a little but are not needed. The built-in model uses neither intensity nor colour, nor
    any statistic of the whole tile.

    The points of one voxel share a class. Garden sheds, vans and clipped hedges are sometimes taken for one
    another.

    A `model` of your own adds boosted trees, which know the network's probabilities, the intensity, and the
    planar segment and the object that a voxel lies on. It can give further classes, also to ground points, as
    for roads.
    """

    name = "filters.landcover"
    reads = (*CalibratedClassifier.reads, "HeightAboveGround")
    example = (
        "input.laz",
        {"type": "filters.noise"},
        {"type": "filters.ground"},
        {"type": "filters.height"},
        {"type": "filters.landcover"},
    )

    model: InputFile | None = option(
        None, 'a model from "urbanlas train classes", in place of the built-in one'
    )

    def buffer(self) -> float:
        return BUFFER

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        model = Model.load(self.model or SHIPPED)
        cloud = Cloud.of(scene, model.uses_intensity())
        scene.forget("ReturnNumber", "NumberOfReturns", "Withheld")
        classes, percent = classify(cloud, model, scene.bounds())
        given = scene["Classification"]
        if (known := (given == BRIDGE_DECK) | (given == WATER)).any():
            misplaced = by_patch(
                off_land, BUFFER, *scene.xyz(), scene.heights(), np.where(known, given, classes)
            )
            classes = np.where(misplaced, np.uint8(UNCLASSIFIED), classes)
        is_assumed = scene.crs.vertical == 1 and not scene.crs.vertical_stated
        if is_assumed and stature.looks_like_feet(*scene.xyz()[:2], scene.heights(), classes):
            scene.warn(stature.ADVICE)
        # A class is right only if the point was rightly taken for ground, or for no ground, before.
        joint = elementwise(
            lambda a, b: (a * b.astype(np.uint16) // 100).astype(np.uint8), self.prior(scene), percent
        )
        self.record(scene, joint, classes > 0)
        return classes, {}
