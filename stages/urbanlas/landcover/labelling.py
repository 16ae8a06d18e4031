"""Applying a model to a cloud."""

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.classes import GROUND, UNCLASSIFIED, vegetation_class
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
            on_ground = block.on_ground()
            for chosen, rounds, otherwise in (
                (on_ground, model.ground, GROUND),
                (~on_ground, model.above, UNCLASSIFIED),
            ):
                found = _classes(block, chosen, rounds, otherwise).compress(block.own.compress(chosen))
                classes[block.members.compress(chosen & block.own)] = found
            plants = block.members.compress(block.own & (classes[block.members] == VEGETATION))
            classes[plants] = vegetation_class(patch.heights[plants])
        return classes

    return by_patch(in_patch, MARGIN, *cloud)


def _classes(block: Block, chosen: Array, rounds: list[Round], otherwise: int) -> Ints:
    if not rounds or not chosen.any():
        return np.full(np.count_nonzero(chosen), otherwise, np.uint8)
    features = Features(block, chosen)
    classes = decide(rounds, features)
    classes[classes == NONE] = otherwise
    return features.voxels.spread(classes)
