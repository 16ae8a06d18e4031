"""Applying a model to a cloud."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Ints
from urbanlas.core.classes import BUILDING, GROUND, UNCLASSIFIED, vegetation_class
from urbanlas.core.grid import Bounds
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.patches import by_patch, reduction
from urbanlas.landcover.cloud import BUFFER, ON_GROUND, USABLE, Cloud, blocks
from urbanlas.landcover.features import Features
from urbanlas.landcover.model import NONE, VEGETATION, Model, decide
from urbanlas.landcover.predictions import Predictions
from urbanlas.landcover.table import FULL


class Described(NamedTuple):
    """Some points of a block, and the features of their voxels."""

    features: Features
    points: Ints
    """The places in the cloud of those that are not in the block's buffer."""
    voxels: Ints


def described(cloud: Cloud, predicted: Predictions | None, on_ground: bool) -> Iterator[Described]:
    """Yield by block the usable points on or above the ground of a compact cloud."""
    for block in blocks(cloud):
        chosen = block.on_ground() == on_ground
        own, members = block.own.compress(chosen), block.members.compress(chosen)
        if own.any():
            features = Features(block, chosen)
            if predicted is not None:
                features.add_network(predicted.probabilities[predicted.owner[members]])
            yield Described(features, members.compress(own), features.voxels.owner.compress(own))


def classify(cloud: Cloud, model: Model, box: Bounds | None = None) -> tuple[Ints, Ints]:
    """Return the class of each usable point, 0 for the others, and its percent probability.

    `box` is the cloud's bounds, if they are known.
    """

    def in_patch(*columns: Array) -> Ints:
        patch = Cloud(*columns)
        if not (patch.flags & USABLE).any():
            return np.zeros((len(patch.x), 2), np.uint8)
        predicted = Predictions.of(patch, model.network) if model.network else None
        classes, percent = found = np.zeros((2, len(patch.x)), np.uint8)
        if predicted:
            in_parallel(_choose, len(classes), patch.flags, *predicted, classes, percent, least=100_000)
        else:
            classes[:], percent[:] = (
                (patch.flags & USABLE) * (UNCLASSIFIED + (patch.flags & ON_GROUND > 0)),
                100,
            )
        for on_ground, rounds, otherwise in (
            (True, model.ground, GROUND),
            (False, model.above, UNCLASSIFIED),
        ):
            for features, points, voxels in described(patch, predicted, on_ground) if rounds else ():
                likeliest, sure = decide(rounds, features)
                likeliest[likeliest == NONE] = otherwise
                classes[points], percent[points] = likeliest[voxels], sure[voxels]

        def split_by_height(start: int, stop: int) -> None:
            part = classes[start:stop]
            np.copyto(part, vegetation_class(patch.heights[start:stop]), where=part == VEGETATION)

        in_parallel(split_by_height, len(classes), least=100_000)
        return found.T

    if (scale := reduction(cloud.x, cloud.y, box)) > 1:
        cloud, box = cloud._replace(x=cloud.x / scale, y=cloud.y / scale), None
    classes, percent = by_patch(in_patch, BUFFER, *cloud, box=box).T
    return classes, percent


@kernel
def _choose(
    start: int, stop: int, flags: Ints, owner: Ints, probabilities: Ints, classes: Ints, percent: Ints
) -> None:
    """Give each usable point the likeliest class. Rock that the ground filter missed is unclassified."""
    for i in range(start, stop):
        if flags[i] & USABLE:
            voxel = np.uint32(owner[i])
            code, best = UNCLASSIFIED, np.int64(max(probabilities[voxel, 0], probabilities[voxel, 3]))
            if probabilities[voxel, 1] > best:
                code, best = VEGETATION, probabilities[voxel, 1]
            if probabilities[voxel, 2] > best:
                code, best = BUILDING, probabilities[voxel, 2]
            classes[i], percent[i] = (
                (GROUND, 100) if flags[i] & ON_GROUND else (code, (100 * best + FULL // 2) // FULL)
            )
