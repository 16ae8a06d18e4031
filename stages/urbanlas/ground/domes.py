"""Morphological reconstruction by geodesic dilation, on a max-tree.

A dome is a connected component of the cells above some height: a node of the max-tree. For any offset, the
cells where the reconstruction stays below the mask form whole domes, so one tree serves all offsets.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import find_root


class Measures(NamedTuple):
    """Attributes of each max-tree node, in the tree's order.

    `area` and `width` (the bounding box's longer side) are in cells and `mean_height` is in metres.
    `steep_share` is the fraction of the boundary cells that are steep.
    """

    area: Floats
    mean_height: Floats
    steep_share: Floats
    width: Floats


class DomeTree:
    """The 8-connected max-tree of a height raster, built by union-find (Berger and others, 2007).

    Cells are numbered from the highest down, and flat arrays follow that order. Each cell represents its
    subtree, which is a whole dome if its parent is lower. Building takes nearly linear time, and each query
    linear time.
    """

    def __init__(self, heights: Floats) -> None:
        self.shape = heights.shape
        self.cells = _argsort_descending(heights.astype(np.float32).ravel())
        self.numbers = np.empty(heights.size, np.int32)
        self.numbers[self.cells] = np.arange(heights.size, dtype=np.int32)
        self.levels = self._in_tree_order(heights.astype(np.float32))
        self.parents, self.lowest_neighbours = np.empty((2, heights.size), np.int32)
        numbers, roots = self.numbers.reshape(self.shape), np.empty_like(self.numbers)
        _build_tree(self.cells, numbers, roots, self.parents, self.lowest_neighbours)

    def whole(self) -> tuple[Bools, Floats]:
        """Return a mask of the canonical nodes, one for each dome, and the height of each node's parent."""
        base = self.levels[self.parents]
        return base < self.levels, base

    def cut_by(self, marker: Floats) -> tuple[Bools, Floats]:
        """Reconstruct the raster by dilation from the raster `marker`.

        Return a mask of the root node of each connected component of `raster - reconstruction > 0`, and the
        reconstruction, both in the tree's order.
        """
        base = self._reconstructed(self._in_tree_order(marker))
        above = base < self.levels
        return above & ~above[self.parents], base

    def measure(self, steep: Bools) -> Measures:
        """Return the attributes of every node, given a raster mask of the `steep` cells.

        A dome's rim is its boundary: the cells with a neighbour outside it. The slope beyond the raster's
        edge is unknown, so cells on that edge count as rim, and as half steep.
        """
        count = len(self.cells)
        area = self._subtree_sum(np.ones(count))
        edge = self._in_tree_order(border(self.shape))
        rim, steep_rim = (  # A cell leaves the rim when its lowest neighbour joins the dome.
            self._subtree_sum(joins - np.bincount(self.lowest_neighbours, joins, count) + share * edge)
            for joins, share in ((np.ones(count), 1.0), (self._in_tree_order(steep), 0.5))
        )
        spans = [
            self._subtree_max(index.astype(float)) + self._subtree_max(-index.astype(float)) + 1
            for index in np.divmod(self.cells, self.shape[1])
        ]
        mean = self._subtree_sum(self.levels.copy()) / area
        return Measures(area, mean, steep_rim / np.maximum(rim, 1), np.maximum(*spans))

    def covered_by(self, chosen: Bools) -> Bools:
        """Return a raster mask of the cells in the subtrees of the `chosen` nodes."""
        marks = chosen.astype(float)
        _propagate_down(self.parents, marks)
        return self.raster(marks) > 0

    def raster(self, values: Floats) -> Floats:
        """Return values that are in the tree's order as a raster."""
        return values[self.numbers].reshape(self.shape)

    def _in_tree_order(self, raster: Floats | Bools) -> Floats:
        return raster.ravel()[self.cells].astype(float)

    def _reconstructed(self, marker: Floats) -> Floats:
        reached = np.minimum(self._subtree_max(np.minimum(marker, self.levels)), self.levels)
        _propagate_down(self.parents, reached)
        return reached

    def _subtree_sum(self, values: Floats) -> Floats:
        _accumulate_up(self.parents, True, values)
        return values

    def _subtree_max(self, values: Floats) -> Floats:
        _accumulate_up(self.parents, False, values)
        return values


def border(shape: tuple[int, ...]) -> Bools:
    """Return a mask of the outermost cells of a raster."""
    outermost = np.ones(shape, bool)
    outermost[1:-1, 1:-1] = False
    return outermost


def _argsort_descending(values: Floats) -> Ints:
    """Return the stable descending argsort of float32, in two passes of NumPy's 16-bit radix sort."""
    bits = (values + np.float32(0)).view(np.uint32)
    keys = np.where(bits >> 31, bits, bits ^ np.uint32(0x7FFFFFFF))
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    return order[np.argsort((keys[order] >> 16).astype(np.uint16), kind="stable")].astype(np.int32)


@kernel
def _build_tree(cells: Ints, numbers: Ints, roots: Ints, parents: Ints, lowest_neighbours: Ints) -> None:
    """Fill in each cell's parent and its lowest neighbour, by union-find from the highest cell down."""
    rows, columns = numbers.shape
    for number in range(len(cells)):
        row, column = divmod(cells[number], columns)
        roots[number] = parents[number] = lowest = number
        for r in range(max(row - 1, 0), min(row + 2, rows)):
            for c in range(max(column - 1, 0), min(column + 2, columns)):
                other = wide(numbers[r, c])
                lowest = max(lowest, other)
                if other < number:
                    root = find_root(roots, other)
                    roots[root] = parents[root] = number
        lowest_neighbours[number] = lowest


@kernel
def _accumulate_up(parents: Ints, add: bool, values: Floats) -> None:
    """Replace each node's value by the sum (if `add`) or the maximum over its subtree."""
    for child in range(len(parents) - 1):
        parent = parents[child]
        values[parent] = values[parent] + values[child] if add else max(values[parent], values[child])


@kernel
def _propagate_down(parents: Ints, values: Floats) -> None:
    """Replace each node's value by the maximum over itself and its ancestors."""
    for child in range(len(parents) - 2, -1, -1):
        values[child] = max(values[child], values[parents[child]])
