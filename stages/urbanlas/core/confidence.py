"""How sure a classifier is of each point's class."""

import numpy as np

from urbanlas.core.arrays import Array, Bools
from urbanlas.core.classes import Classifier, is_inferred
from urbanlas.core.elementwise import elementwise
from urbanlas.core.options import option
from urbanlas.core.scene import Scene

CONFIDENCE = "Confidence"
_WORKING = "_Confidence"
"""Later stages need it whether or not the user does, and a file may have a `Confidence` of its own."""


def confidence_of(scene: Scene) -> Array:
    """Return the percent probability that each point's class is right; 100 for a class that was given."""
    if _WORKING in scene:
        return scene[_WORKING].astype(np.uint8)
    if CONFIDENCE in scene:
        return np.clip(scene[CONFIDENCE], 0, 100).astype(np.uint8)
    return np.full(len(scene), 100, np.uint8)


class CalibratedClassifier(Classifier):
    """A classifier that says how sure it is."""

    infers = True

    confidence: bool = option(False, "add Confidence: the percent probability that a point's class is right")

    def gives(self) -> tuple[str, ...]:
        return (*self.writes, f"{CONFIDENCE}=uint8") if self.confidence else self.writes

    def prior(self, scene: Scene) -> Array:
        """Return the confidence that earlier stages left. In PDAL only the public dimension reaches here."""
        known = _WORKING in scene or self.confidence
        return confidence_of(scene) if known else np.full(len(scene), 100, np.uint8)

    def record(self, scene: Scene, percent: Array, judged: Bools) -> None:
        """Store the confidence of the `judged` points, but for those whose class stays as it was given."""

        def chosen(old: Array, new: Array, judged: Bools, free: Bools) -> Array:
            return np.asarray(old + (new.astype(np.uint8, copy=False) - old) * (judged & free))

        old = scene[_WORKING] if _WORKING in scene else self.prior(scene)
        confidence = elementwise(chosen, old, np.broadcast_to(percent, len(old)), judged, self._free(scene))
        scene[_WORKING] = confidence
        if self.confidence:
            scene[CONFIDENCE] = np.where(is_inferred(scene), np.uint8(100), confidence)
