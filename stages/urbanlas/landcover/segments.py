"""Segments: connected components of the voxel graph, such as a roof face or a car, and their sizes."""

from collections.abc import Iterator

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import find_root
from urbanlas.landcover.table import level, taken
from urbanlas.landcover.voxels import NEIGHBOURS, Voxels

SIZES = ("count", "area", "length", "width")


class Segments:
    """The parts into which the chosen edges of a voxel graph fall.

    Most voxels of a tree are joined to none. They share the number 0, so that they cost no memory.
    """

    def __init__(self, voxels: Voxels, joins: Bools) -> None:
        self._centres = voxels.centres
        self._numbers = np.arange(len(voxels), dtype=np.int32)
        self._count = _connect(voxels.neighbours, joins, self._numbers, np.zeros(len(voxels), bool))

    def sizes(self, areas: Ints) -> Iterator[tuple[str, Ints]]:
        """Yield each of `SIZES`, and for each voxel that of its group as a byte; 0 if it is alone.

        They stop at the size of a house, so that a group cut by the buffer of a tile measures the same.
        """
        sizes = np.zeros((len(SIZES), self._count), np.uint8)
        _measure(self._numbers, self._centres, areas, np.zeros((self._count, 9)), sizes)
        for name, values in zip(SIZES, sizes, strict=True):
            yield name, taken(values, self._numbers)

    def mean(self, values: Ints) -> Ints:
        """Return for each voxel the mean over its group of one byte a voxel."""
        means = np.empty(len(values), np.uint8)
        _spread_mean(self._numbers, values, np.zeros((self._count, 2), np.int64), means)
        return means


@kernel
def _connect(neighbours: Ints, joins: Bools, parents: Ints, has_child: Bools) -> int:
    for voxel in range(len(parents)):
        root = find_root(parents, voxel)
        for k in range(1, NEIGHBOURS):
            other = neighbours[voxel, k] if joins[voxel, k] else root
            if parents[other] != root:
                other = find_root(parents, other)
                parents[max(root, other)] = min(root, other)
                has_child[min(root, other)] |= root != other
                root = min(root, other)
    count = 0
    for voxel in range(len(parents)):  # A parent comes before its child, so it has its number already.
        if parents[voxel] == voxel:
            count += has_child[voxel]
            parents[voxel] = count * has_child[voxel]
        else:
            parents[voxel] = parents[parents[voxel]]
    return count + 1


@kernel
def _measure(numbers: Ints, centres: Ints, areas: Ints, sums: Floats, sizes: Ints) -> None:
    for voxel in range(len(numbers)):
        group = numbers[voxel]
        if group == 0:
            continue
        if sums[group, 0] == 0:
            sums[group, 7], sums[group, 8] = centres[voxel, 0], centres[voxel, 1]
        x, y = centres[voxel, 0] - sums[group, 7], centres[voxel, 1] - sums[group, 8]
        for k, term in enumerate((1.0, float(areas[voxel]), x, y, x * x, y * y, x * y)):
            sums[group, k] += term
    for group in range(1, len(sums)):
        count = sums[group, 0]
        x, y = sums[group, 2] / count, sums[group, 3] / count
        xx, yy = sums[group, 4] / count - x * x, sums[group, 5] / count - y * y
        gap = np.sqrt((xx - yy) ** 2 / 4 + (sums[group, 6] / count - x * y) ** 2)
        sizes[0, group] = level(count, 300.0)
        sizes[1, group] = level(sums[group, 1] / 100, 150.0)
        # A strip of even cover and of breadth b has the variance b² / 12.
        sizes[2, group] = level(12e-6 * ((xx + yy) / 2 + gap), 16.0**2)
        sizes[3, group] = level(12e-6 * ((xx + yy) / 2 - gap), 8.0**2)


@kernel
def _spread_mean(numbers: Ints, values: Ints, sums: Ints, means: Ints) -> None:
    for voxel in range(len(numbers)):
        sums[numbers[voxel], 0] += values[voxel]
        sums[numbers[voxel], 1] += 1
    for group in range(1, len(sums)):
        sums[group, 0] = sums[group, 0] / sums[group, 1] + 0.5
    for voxel in range(len(numbers)):
        means[voxel] = sums[numbers[voxel], 0] if numbers[voxel] else values[voxel]
