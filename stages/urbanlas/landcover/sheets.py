"""Thin sheets amid clutter: a shed among bushes, a roof under a crown, a few points on a small house.

A plane fitted to all of a voxel's neighbours is spoilt by any one of them. Here each voxel tries some planes
through itself and two neighbours, and keeps the one that most of the others lie on.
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
_TRIES = len(_PAIRS)
_THIN = 45.0  # Millimetres from the sheet, plus a share of the distance for the error in its slope.
_WEDGE = 0.03
_FIRM = 0.36 * FULL
_SAME_SLOPE = 0.96


class Sheets(NamedTuple):
    """What `find_sheets` finds."""

    support: Ints
    """How well the other neighbours lie on the voxel's plane, as a byte."""
    flatness: Ints
    joins: Bools
    """Which neighbours lie on one sheet with the voxel."""


def find_sheets(voxels: Voxels) -> Sheets:
    """Find the best plane through each voxel, and join the voxels whose planes agree."""
    graph = voxels.centres, voxels.neighbours
    normals, support = np.empty((len(voxels), 3), np.float32), np.empty(len(voxels), np.uint8)
    in_parallel(_try_planes, len(voxels), *graph, normals, support, least=10_000)
    joins = np.zeros(voxels.neighbours.shape, bool)
    in_parallel(_join, len(voxels), *graph, normals, support, joins, least=10_000)
    return Sheets(support, (np.abs(normals[:, 2]) * FULL).astype(np.uint8), joins)


@kernel
def _try_planes(
    start: int, stop: int, centres: Ints, neighbours: Ints, normals: Floats, support: Ints
) -> None:
    steps, planes = np.empty((3, NEIGHBOURS), np.float32), np.empty((4, _TRIES), np.float32)
    zero, one = np.float32(0), np.float32(1)
    for voxel in range(start, stop):
        for k in range(1, NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            for axis in range(3):
                steps[axis, k] = centres[other, axis] - centres[voxel, axis]
        furthest = np.sqrt(steps[0, NEIGHBOURS - 1] ** 2 + steps[1, NEIGHBOURS - 1] ** 2)
        sharpness = np.float32(1 / (_THIN + _WEDGE * furthest))
        for i in range(_TRIES):
            a, b = np.uint32(_FIRST[i]), np.uint32(_SECOND[i])
            planes[0, i] = steps[1, a] * steps[2, b] - steps[2, a] * steps[1, b]
            planes[1, i] = steps[2, a] * steps[0, b] - steps[0, a] * steps[2, b]
            planes[2, i] = steps[0, a] * steps[1, b] - steps[1, a] * steps[0, b]
        for i in range(_TRIES):
            x, y, z = planes[0, i], planes[1, i], planes[2, i] + one  # Three in a line give a level plane.
            scale = sharpness / np.sqrt(x * x + y * y + z * z + np.float32(1e-6))
            x, y, z, score = x * scale, y * scale, z * scale, zero
            for k in range(1, NEIGHBOURS):
                away = x * steps[0, k] + y * steps[1, k] + z * steps[2, k]
                score += max(one - away * away, zero)
            planes[0, i], planes[1, i], planes[2, i], planes[3, i] = x, y, z, score
        best = 0
        for i in range(1, _TRIES):
            best = i if planes[3, i] > planes[3, best] else best
        for axis in range(3):
            normals[voxel, axis] = planes[axis, best] / sharpness
        alone = neighbours[voxel, NEIGHBOURS - 1] == voxel
        support[voxel] = 0 if alone else int(max(planes[3, best] - 2, 0) * FULL / (NEIGHBOURS - 3))


@kernel
def _join(
    start: int, stop: int, centres: Ints, neighbours: Ints, normals: Floats, support: Ints, joins: Bools
) -> None:
    for voxel in range(start, stop):
        if support[voxel] < _FIRM:
            continue
        for k in range(1, NEIGHBOURS):
            other = np.uint32(neighbours[voxel, k])
            cosine = away = distance = 0.0
            for axis in range(3):
                step = float(centres[other, axis] - centres[voxel, axis])
                cosine += normals[voxel, axis] * normals[other, axis]
                away, distance = away + normals[voxel, axis] * step, distance + step * step
            on_sheet = away * away < _THIN**2 + _WEDGE**2 * distance
            joins[voxel, k] = on_sheet & (support[other] >= _FIRM) & (abs(cosine) > _SAME_SLOPE)
