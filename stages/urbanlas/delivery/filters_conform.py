"""The stage `filters.conform`."""

from typing import Literal

import numpy as np

from urbanlas.core.arrays import Array
from urbanlas.core.classes import (
    FOUND_NOISE,
    HIGH_NOISE,
    LOW_NOISE,
    OVERLAP,
    UNCLASSIFIED,
    Classifier,
    classes_of,
)
from urbanlas.core.examples import LABELLED
from urbanlas.core.options import option
from urbanlas.core.scene import Scene
from urbanlas.core.stage import Summary


class Conform(Classifier):
    """Bring classes and flags into the form that a delivery in LAS 1.4 asks for.

    It runs after the classifiers. No point stays in class 0, not even a withheld one. Overlap (class 12)
    takes the class that was found for it. Of the noise found in points of format 0 to 5, that above the
    ground becomes class 18. That class and the overlap flag need an output of point format 6 or above.
    """

    name = "filters.conform"
    example = (
        *LABELLED,
        {"type": "filters.conform"},
        {"type": "writers.las", "filename": "output.laz", "min_dataformat_id": 6},
    )

    withhold: bool = option(True, "set the withheld flag on noise")
    overlap: Literal["flag", "unmarked", "keep"] = option(
        "flag", "turn class 12 into the overlap flag; mark overlap in neither way; or leave both as they are"
    )
    high_noise: bool = option(True, "tell high noise from low in points of format 0 to 5")

    def gives(self) -> tuple[str, ...]:
        return (*self.writes, *["Withheld"] * self.withhold, *["Overlap"] * (self.overlap != "keep"))

    def label(self, scene: Scene) -> tuple[Array, Summary]:
        classes, found = scene["Classification"], classes_of(scene)
        overlap = (classes == OVERLAP) & (self.overlap != "keep")
        classes[overlap] = np.where(found[overlap] == OVERLAP, UNCLASSIFIED, found[overlap])
        classes[classes == 0] = UNCLASSIFIED
        if self.high_noise and scene.legacy_classes:
            high = (scene.get(FOUND_NOISE) > 0) & (scene.get("HeightAboveGround") > 0)
            classes[high & (classes == LOW_NOISE)] = HIGH_NOISE
        if self.overlap != "keep":
            scene["Overlap"] = ((scene.get("Overlap") > 0) | overlap) & (self.overlap == "flag")
        if self.withhold:
            scene["Withheld"] = (scene.get("Withheld") > 0) | (classes == LOW_NOISE) | (classes == HIGH_NOISE)
        return np.zeros(len(scene), np.uint8), {"overlap": int(np.count_nonzero(overlap & scene.own()))}
