"""RANSAC planes, for thin surfaces amid clutter: a shed among bushes, a roof under a crown, a small house.

One outlier spoils a least-squares plane. Here each voxel tests planes through itself and fixed pairs of its
nearest neighbours, so the result is deterministic, and keeps the best by MSAC's truncated quadratic score.
A sheet is a connected set of voxels whose planes agree.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.threads import in_parallel
from urbanlas.kernels.jit import kernel
from urbanlas.landcover.table import FULL
from urbanlas.landcover.voxels import NEIGHBOURS, Voxels

_PAIRS = np.array(
    [(1, 2), (3, 4), (1, 5), (2, 6), (3, 7), (4, 5), (1, 3), (2, 4), (6, 8), (5, 7), (1, 9), (2, 3)]
)
_FIRST, _SECOND = _PAIRS.T.copy()
_HYPOTHESES = len(_PAIRS)
_INLIER_MM = 45.0  # The inlier threshold at the voxel itself.
_INLIER_SLOPE = 0.03  # Its growth with distance, which allows for error in the normal.
_MIN_SUPPORT = 0.36 * FULL
_MIN_COSINE = 0.96


class Sheets(NamedTuple):
    """The RANSAC plane features of each voxel, as bytes from 0 to `FULL`, and the edges of the sheets."""

    support: Ints
    """The plane's inlier score, without the two neighbours that define it."""
    flatness: Ints
    """|normal z|: 0 on a wall, `FULL` on a flat roof."""
    joins: Bools
    """A mask, (voxels, `NEIGHBOURS`), of the neighbours in the voxel's sheet."""


def find_sheets(voxels: Voxels) -> Sheets:
    """Fit a RANSAC plane through each voxel, and join the neighbours that are coplanar."""
    graph = voxels.centres, voxels.neighbours
    normals, support = np.empty((len(voxels), 3), np.float32), np.empty(len(voxels), np.uint8)
    in_parallel(_ransac_planes, len(voxels), *graph, normals, support, least=10_000)
    joins = np.zeros(voxels.neighbours.shape, bool)
    in_parallel(_join_coplanar, len(voxels), *graph, normals, support, joins, least=10_000)
    return Sheets(support, (np.abs(normals[:, 2]) * FULL).astype(np.uint8), joins)


@kernel
def _ransac_planes(
    start: int, stop: int, centres: Ints, neighbours: Ints, normals: Floats, support: Ints
) -> None:
    """Write the unit normal and the inlier score of each voxel's best plane hypothesis."""
    offsets, planes = np.empty((3, NEIGHBOURS), np.float32), np.empty((4, _HYPOTHESES), np.float32)
    zero, one = np.float32(0), np.float32(1)
    for voxel in range(start, stop):
        for k in range(1, NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            for axis in range(3):
                offsets[axis, k] = centres[other, axis] - centres[voxel, axis]
        furthest = np.sqrt(offsets[0, NEIGHBOURS - 1] ** 2 + offsets[1, NEIGHBOURS - 1] ** 2)
        inverse_threshold = np.float32(1 / (_INLIER_MM + _INLIER_SLOPE * furthest))
        for i in range(_HYPOTHESES):
            a, b = np.uint32(_FIRST[i]), np.uint32(_SECOND[i])
            planes[0, i] = offsets[1, a] * offsets[2, b] - offsets[2, a] * offsets[1, b]
            planes[1, i] = offsets[2, a] * offsets[0, b] - offsets[0, a] * offsets[2, b]
            planes[2, i] = offsets[0, a] * offsets[1, b] - offsets[1, a] * offsets[0, b]
        for i in range(_HYPOTHESES):
            x, y, z = planes[0, i], planes[1, i], planes[2, i] + one  # Three in a line give a level plane.
            scale = inverse_threshold / np.sqrt(x * x + y * y + z * z + np.float32(1e-6))
            x, y, z, score = x * scale, y * scale, z * scale, zero
            for k in range(1, NEIGHBOURS):
                residual = x * offsets[0, k] + y * offsets[1, k] + z * offsets[2, k]
                score += max(one - residual * residual, zero)
            planes[0, i], planes[1, i], planes[2, i], planes[3, i] = x, y, z, score
        best = 0
        for i in range(1, _HYPOTHESES):
            best = i if planes[3, i] > planes[3, best] else best
        for axis in range(3):
            normals[voxel, axis] = planes[axis, best] / inverse_threshold
        alone = neighbours[voxel, NEIGHBOURS - 1] == voxel
        support[voxel] = 0 if alone else int(max(planes[3, best] - 2, 0) * FULL / (NEIGHBOURS - 3))


@kernel
def _join_coplanar(
    start: int, stop: int, centres: Ints, neighbours: Ints, normals: Floats, support: Ints, joins: Bools
) -> None:
    """Join well-supported neighbours whose normals agree and that are inliers of the voxel's plane."""
    for voxel in range(start, stop):
        if support[voxel] < _MIN_SUPPORT:
            continue
        for k in range(1, NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            cosine = residual = distance = 0.0
            for axis in range(3):
                step = float(centres[other, axis] - centres[voxel, axis])
                cosine += normals[voxel, axis] * normals[other, axis]
                residual, distance = residual + normals[voxel, axis] * step, distance + step * step
            inlier = residual * residual < _INLIER_MM**2 + _INLIER_SLOPE**2 * distance
            joins[voxel, k] = inlier & (support[other] >= _MIN_SUPPORT) & (abs(cosine) > _MIN_COSINE)
