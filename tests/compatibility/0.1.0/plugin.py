"""Stages as a plugin for 0.1.0 wrote them."""

import numpy as np
from scipy.spatial import KDTree

from urbanlas import Classifier, Stage, option


class Neighbours(Stage):
    """Count the points within a radius."""

    name = "filters.neighbours"
    reads = ("X", "Y")
    writes = ("Neighbours=uint16",)

    radius: float = option(2.5, "in metres")

    def margin(self):
        return self.radius

    def run(self, scene):
        xy = np.column_stack(scene.xyz()[:2])
        counts = KDTree(xy).query_ball_point(xy, self.margin(), return_length=True)
        scene["Neighbours"] = counts.astype("uint16")
        return {"most": int(counts.max())}


class Crowded(Classifier):
    """Call a point with many neighbours ground."""

    name = "filters.crowded"
    reads = ("Neighbours",)

    def label(self, scene):
        return np.where(scene["Neighbours"] >= 21, 2, 1).astype("uint8"), {}
