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
    """Classify the points above the ground as building, vegetation or other."""

    name = "filters.landcover"
    reads = ("X", "Y", "Z", "HeightAboveGround")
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

    def margin(self) -> float:
        return MARGIN

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        model = Model.load(self.model or SHIPPED)
        return classify(Cloud.of(scene, model.uses_intensity()), model), {}
