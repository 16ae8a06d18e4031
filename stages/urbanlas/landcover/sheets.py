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
_BATCH = 256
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
    # The innermost loops run over a batch of voxels, so that they vectorise.
    offsets, best = np.zeros((NEIGHBOURS, 3, _BATCH), np.float32), np.empty((4, _BATCH), np.float32)
    plane, inverse_threshold = np.empty((4, _BATCH), np.float32), np.ones(_BATCH, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for first in range(start, stop, _BATCH):
        count = min(_BATCH, stop - first)
        for i in range(count):
            voxel = np.uint32(first + i)
            for k in range(1, NEIGHBOURS):
                other = np.uint32(neighbours[voxel, k])
                for axis in range(3):
                    offsets[k, axis, i] = centres[other, axis] - centres[voxel, axis]
            furthest = np.sqrt(offsets[NEIGHBOURS - 1, 0, i] ** 2 + offsets[NEIGHBOURS - 1, 1, i] ** 2)
            inverse_threshold[i], best[3, i] = 1 / (_INLIER_MM + _INLIER_SLOPE * furthest), -1
        nx, ny, nz, score = plane[0], plane[1], plane[2], plane[3]
        for pair in range(len(_PAIRS)):
            a, b = offsets[_PAIRS[pair, 0]], offsets[_PAIRS[pair, 1]]
            for axis in range(3):
                u, v = (axis + 1) % 3, (axis + 2) % 3
                product, au, av, bu, bv = plane[axis], a[u], a[v], b[u], b[v]
                for i in range(count):
                    product[i] = au[i] * bv[i] - av[i] * bu[i]
            for i in range(count):
                x, y, z = nx[i], ny[i], nz[i] + one  # Three in a line give a level plane.
                scale = inverse_threshold[i] / np.sqrt(x * x + y * y + z * z + np.float32(1e-6))
                nx[i], ny[i], nz[i], score[i] = x * scale, y * scale, z * scale, zero
            for k in range(1, NEIGHBOURS):
                dx, dy, dz = offsets[k, 0], offsets[k, 1], offsets[k, 2]
                for i in range(count):
                    residual = nx[i] * dx[i] + ny[i] * dy[i] + nz[i] * dz[i]
                    score[i] += max(one - residual * residual, zero)
            top = best[3]
            for axis in range(3):
                kept, offered = best[axis], plane[axis]
                for i in range(count):
                    new, old = offered[i], kept[i]
                    kept[i] = new if score[i] > top[i] else old
            for i in range(count):
                top[i] = max(top[i], score[i])
        for i in range(count):
            for axis in range(3):
                normals[first + i, axis] = best[axis, i] / inverse_threshold[i]
            alone = neighbours[first + i, NEIGHBOURS - 1] == first + i
            support[first + i] = 0 if alone else int(max(best[3, i] - 2, 0) * FULL / (NEIGHBOURS - 3))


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
