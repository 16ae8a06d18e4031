"""The stage `filters.landcover`."""

from urbanlas.core.arrays import Array
from urbanlas.core.classes import Classifier
from urbanlas.core.options import InputFile, option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary
from urbanlas.landcover.cloud import MARGIN, Cloud
from urbanlas.landcover.labelling import classify
from urbanlas.landcover.model import SHIPPED, Model


class Landcover(Classifier):
    """Classify the points above the ground as building, vegetation or other, with no training or tuning.

    Buildings get class 6, with their walls, balconies and chimneys. Vegetation gets 3 below 0.5 m, 4 up to
    1.5 m and 5 above. Cars, fences, poles, wires and cranes get 1. Ground, noise and withheld points stay as
    they are.

    1. Points are merged into voxels of 0.5 m, each linked to its nine nearest. So a very dense survey and
       overlapping strips look like an ordinary one, and in a sparse survey the neighbourhoods widen.
    2. Each voxel is described by its height, the shape around it at two scales, the size of the smooth face
       that it lies on, its echoes, and what lies above and beneath it.
    3. Boosted trees give it a probability for each class.
    4. A second set of trees decides, knowing those probabilities over the voxel's face, object and
       neighbours, and where it lies against the nearest roof.

    Return numbers help a little but are not needed. The built-in model uses neither intensity nor colour, nor
    any statistic of the whole tile. It is fitted to simulated surveys and to open data with their producers'
    classes: LiDAR HD (IGN France) and AHN3 (Actueel Hoogtebestand Nederland).

    The points of one voxel share a class. Garden sheds, vans and clipped hedges are sometimes taken for one
    another, and a bridge deck that is not ground is usually a building. A `model` of your own can give
    further classes, also to ground points, as for water.
    """

    name = "filters.landcover"
    reads = (*Classifier.reads, "HeightAboveGround")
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
        return MARGIN

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        model = Model.load(self.model or SHIPPED)
        return classify(Cloud.of(scene, model.uses_intensity()), model), {}
