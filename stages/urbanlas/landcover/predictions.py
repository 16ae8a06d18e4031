"""What the sparse U-Net says of each point."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.sparse_unet import SparseUNet
from urbanlas.landcover.cloud import Cloud
from urbanlas.landcover.names import NETWORK
from urbanlas.landcover.pyramid import Pyramid
from urbanlas.landcover.table import FULL


class Predictions(NamedTuple):
    """The network's probabilities for a cloud."""

    owner: Ints
    """The voxel of each usable point."""
    probabilities: Ints
    """Bytes up to `FULL`, a row a voxel and a column for each of `names.NETWORK`."""

    @classmethod
    def of(cls, cloud: Cloud, network: SparseUNet) -> "Predictions":
        """Run a network on a compact cloud that has usable points."""
        levels, owner = Pyramid.of(cloud)
        probabilities = np.empty((len(levels[0].features), len(NETWORK)), np.uint8)
        for first, logits in network.logits(levels, len(NETWORK)):
            in_parallel(_softmax, len(logits), logits, probabilities[first:], least=20_000)
        return cls(owner, probabilities)


@kernel
def _softmax(start: int, stop: int, logits: Floats, probabilities: Ints) -> None:
    for voxel in range(start, stop):
        most, total = logits[voxel, 0], np.float32(0)
        for k in range(1, len(NETWORK)):
            most = max(most, logits[voxel, k])
        for k in range(len(NETWORK)):
            logits[voxel, k] = np.exp(logits[voxel, k] - most)
            total += logits[voxel, k]
        for k in range(len(NETWORK)):
            probabilities[voxel, k] = FULL * logits[voxel, k] / total + 0.5
