"""The edges of a TIN as adjacency lists."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Ints
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.tin import Tin


class Edges(NamedTuple):
    """Point `p` has the edges `starts[p]` to `starts[p + 1]`.

    Edge `k` leads to the point `ends[k]`, and `backs[k]` is the edge that leads back.
    """

    starts: Ints
    ends: Ints
    backs: Ints

    @classmethod
    def of(cls, tin: Tin) -> "Edges":
        """Return the edges between the TIN's own vertices, numbered from 0 without its frame."""
        _, corners, twins = tin.mesh
        starts = np.zeros(len(tin.z) - 1, np.int32)
        ends, backs = np.empty(len(corners), np.int32), np.empty(len(corners), np.int32)
        _link(corners, twins, starts, ends, backs)
        return cls(starts[:-1], ends[: starts[-1]], backs[: starts[-1]])


@kernel
def _link(corners: Ints, twins: Ints, starts: Ints, ends: Ints, backs: Ints) -> None:
    for edge in range(len(corners)):
        if corners[edge] >= 3 and corners[twins[edge]] >= 3:
            starts[corners[edge] - 1] += 1
    for point in range(1, len(starts)):
        starts[point] += starts[point - 1]
    for edge in range(len(corners)):
        one, other = corners[edge] - 3, corners[twins[edge]] - 3
        if 0 <= one < other and twins[edge] >= 0:
            there, back = starts[one + 1], starts[other + 1]
            ends[there], ends[back], backs[there], backs[back] = other, one, back, there
            starts[one + 1] += 1
            starts[other + 1] += 1
