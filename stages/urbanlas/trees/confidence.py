"""How likely each tree of an inventory is to be a real one: a logistic regression on its measurements."""

from functools import cache
from pathlib import Path

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.models import load_model
from urbanlas.trees.inventory import Inventory

KIND, VERSION = "urbanlas-tree-confidence", 2
SHIPPED = Path(__file__).with_name("confidence.model")
FEATURES = ("constant", "radius", "roundness", "height", "spread", "offset", "points", "trunk", "strength")


def features(inventory: Inventory, strengths: Ints) -> Floats:
    """Return a row of `FEATURES` for each tree. They are clipped, so that no freak seems certain.

    `strengths` are those of `Segmentation`, and 0 for trees that were segmented by another method.
    """
    import shapely

    area = shapely.area(inventory.outline)
    radius, height = np.clip(np.sqrt(area / np.pi), 0.3, 8), np.clip(inventory.height, 2, 35)
    return np.column_stack(
        [
            np.ones(len(area)),
            np.log(radius),
            4 * np.pi * area / shapely.length(inventory.outline) ** 2,
            np.log(height),
            np.log(4 * radius / height) ** 2,
            np.minimum(np.hypot(*(inventory.stem - inventory.centre).T) / radius, 1),
            np.log(np.minimum(inventory.point_count, 50)),
            inventory.trunk_seen,
            np.minimum(strengths, 100) / 100,
        ]
    )


def percent(table: Floats, weights: Floats) -> Floats:
    """Return the probability, in percent, for each row of `features`.

    The first row of `weights` is for trees whose strength is unknown, and the second for the others.
    """
    return 100 / (1 + np.exp(-(table * weights[(table[:, -1] > 0).astype(int)]).sum(axis=1)))


@cache
def shipped() -> Floats:
    """Return the built-in weights."""
    return load_model(SHIPPED, KIND, VERSION).arrays["weights"]
