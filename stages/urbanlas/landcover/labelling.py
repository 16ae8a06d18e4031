"""Applying a model to a cloud."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Ints
from urbanlas.core.classes import GROUND, UNCLASSIFIED, vegetation_class
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.patches import by_patch, reduction
from urbanlas.landcover.cloud import BUFFER, ON_GROUND, USABLE, Cloud, blocks
from urbanlas.landcover.features import Features
from urbanlas.landcover.model import NONE, VEGETATION, Model, decide
from urbanlas.landcover.overview import CANOPY_CONFIDENCE, Overview


class Described(NamedTuple):
    """Some points of a block, and the features of their voxels."""

    features: Features
    points: Ints
    """The places in the cloud of those that are not in the block's buffer."""
    voxels: Ints


def described(
    cloud: Cloud, seen: Overview | None, on_ground: bool, skipped: Bools | None = None
) -> Iterator[Described]:
    """Yield by block the usable points on or above the ground of a compact cloud, less the `skipped`."""
    for block in blocks(cloud):
        chosen = block.on_ground() == on_ground
        if skipped is not None:
            chosen &= ~skipped[block.members]
        own, members = block.own.compress(chosen), block.members.compress(chosen)
        if own.any():
            features = Features(block, chosen)
            if seen is not None:
                features.add_overview(seen, members)
            yield Described(features, members.compress(own), features.voxels.owner.compress(own))


def overview_of(cloud: Cloud, model: Model) -> Overview | None:
    """Return what the model's U-Net, if it has one, sees in a compact cloud that has usable points."""
    return Overview.of(cloud, model.channels, model.network) if model.network else None


def classify(cloud: Cloud, model: Model) -> tuple[Ints, Ints]:
    """Return the class of each usable point, 0 for the others, and its percent probability."""

    def in_patch(*columns: Array) -> Ints:
        patch = Cloud(*columns)
        classes, percent = found = np.zeros((2, len(patch.x)), np.uint8)
        usable = patch.flags & USABLE > 0
        if not usable.any():
            return found.T
        seen = overview_of(patch, model)
        skipped = seen.canopy if seen and model.skips_canopy else None
        classes[:] = usable * (np.uint8(UNCLASSIFIED) + (patch.flags & ON_GROUND > 0))
        percent[:] = 100
        if skipped is not None:
            np.copyto(classes, VEGETATION, where=skipped)
            np.copyto(percent, CANOPY_CONFIDENCE, where=skipped)
        for on_ground, rounds, otherwise in (
            (True, model.ground, GROUND),
            (False, model.above, UNCLASSIFIED),
        ):
            for features, points, voxels in described(patch, seen, on_ground, skipped) if rounds else ():
                likeliest, sure = decide(rounds, features)
                likeliest[likeliest == NONE] = otherwise
                classes[points], percent[points] = likeliest[voxels], sure[voxels]

        def split_by_height(start: int, stop: int) -> None:
            part = classes[start:stop]
            np.copyto(part, vegetation_class(patch.heights[start:stop]), where=part == VEGETATION)

        in_parallel(split_by_height, len(classes), least=100_000)
        return found.T

    if (scale := reduction(cloud.x, cloud.y)) > 1:
        cloud = cloud._replace(x=cloud.x / scale, y=cloud.y / scale)
    classes, percent = by_patch(in_patch, BUFFER, *cloud).T
    return classes, percent
