"""Applying a model to a cloud."""

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.classes import GROUND, OTHER, vegetation_class
from urbanlas.kernels.patches import by_patch
from urbanlas.landcover.cloud import MARGIN, Block, Cloud, blocks
from urbanlas.landcover.features import Features
from urbanlas.landcover.model import NONE, VEGETATION, Model, Round, decide


def classify(cloud: Cloud, model: Model) -> Ints:
    """Return the class of each usable point, and 0 for the others."""

    def in_patch(*columns: Array) -> Ints:
        patch = Cloud(*columns)
        classes = np.zeros(len(patch.x), np.uint8)
        for block in blocks(patch):
            found = np.empty(len(block.members), np.uint8)
            on_ground = block.on_ground()
            found[on_ground] = _classes(block, on_ground, model.ground, GROUND)
            found[~on_ground] = _classes(block, ~on_ground, model.above, OTHER)
            plants = np.flatnonzero(found == VEGETATION)
            found[plants] = vegetation_class(patch.heights[block.members[plants]])
            classes[block.members[block.own]] = found[block.own]
        return classes

    return by_patch(in_patch, MARGIN, *cloud)


def _classes(block: Block, chosen: Array, rounds: list[Round], otherwise: int) -> Ints:
    if not rounds or not chosen.any():
        return np.array(otherwise, np.uint8)
    features = Features(block, chosen)
    classes = decide(rounds, features)
    classes[classes == NONE] = otherwise
    return classes.take(features.voxels.owner)
