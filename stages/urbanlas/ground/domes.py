"""Geodesic dilation on a tree of domes.

A dome is a connected part of the cells above some level. Whatever the offset, the cells that a
reconstruction by dilation leaves below the mask form whole domes, so one tree serves all offsets.
"""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.integers import wide
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import find_root


class Measures(NamedTuple):
    """For each cell, measures of the dome that it stands for; lengths and areas in cells."""

    area: Floats
    mean_height: Floats
    steep_share: Floats
    width: Floats


class DomeTree:
    """The max-tree of a raster, with eight neighbours a cell (Berger and others, 2007).

    Cells are numbered from the highest down. Each stands for itself and its descendants, which are a whole
    dome where its parent is lower. Building takes nearly linear time, and each use linear time.
    """

    def __init__(self, heights: Floats) -> None:
        self.shape = heights.shape
        self.cells = _descending(heights.astype(np.float32).ravel())
        self.numbers = np.empty(heights.size, np.int32)
        self.numbers[self.cells] = np.arange(heights.size, dtype=np.int32)
        self.levels = self._sorted(heights.astype(np.float32))
        self.parents, self.lowest_neighbours = np.empty((2, heights.size), np.int32)
        numbers, roots = self.numbers.reshape(self.shape), np.empty_like(self.numbers)
        _join(self.cells, numbers, roots, self.parents, self.lowest_neighbours)

    def whole(self) -> tuple[Bools, Floats]:
        """Return the cells that stand for a whole dome, and the level that it stands on."""
        base = self.levels[self.parents]
        return base < self.levels, base

    def cut_by(self, marker: Floats) -> tuple[Bools, Floats]:
        """Return the cells that stand for a connected part of `raster - reconstruction > 0`, and its base."""
        base = self._reconstructed(self._sorted(marker))
        above = base < self.levels
        return above & ~above[self.parents], base

    def measure(self, steep: Bools) -> Measures:
        """Measure every dome. Its rim is its cells that have a neighbour outside it.

        Where the raster's edge cuts a dome nothing is known, so those cells are a rim that is half steep.
        """
        count = len(self.cells)
        area = self._total(np.ones(count))
        edge = self._sorted(border(self.shape))
        rim, steep_rim = (  # A cell leaves the rim when its lowest neighbour joins the dome.
            self._total(joins - np.bincount(self.lowest_neighbours, joins, count) + share * edge)
            for joins, share in ((np.ones(count), 1.0), (self._sorted(steep), 0.5))
        )
        spans = [
            self._greatest(place.astype(float)) + self._greatest(-place.astype(float)) + 1
            for place in np.divmod(self.cells, self.shape[1])
        ]
        mean = self._total(self.levels.copy()) / area
        return Measures(area, mean, steep_rim / np.maximum(rim, 1), np.maximum(*spans))

    def covered_by(self, chosen: Bools) -> Bools:
        """Return, as a raster, the cells of the `chosen` domes."""
        marks = chosen.astype(float)
        _hand_down(self.parents, marks)
        return self.raster(marks) > 0

    def raster(self, values: Floats) -> Floats:
        """Return values that are in the tree's order as a raster."""
        return values[self.numbers].reshape(self.shape)

    def _sorted(self, raster: Floats | Bools) -> Floats:
        return raster.ravel()[self.cells].astype(float)

    def _reconstructed(self, marker: Floats) -> Floats:
        reached = np.minimum(self._greatest(np.minimum(marker, self.levels)), self.levels)
        _hand_down(self.parents, reached)
        return reached

    def _total(self, values: Floats) -> Floats:
        _hand_up(self.parents, True, values)
        return values

    def _greatest(self, values: Floats) -> Floats:
        _hand_up(self.parents, False, values)
        return values


def border(shape: tuple[int, ...]) -> Bools:
    """Return the outermost cells of a raster."""
    outermost = np.ones(shape, bool)
    outermost[1:-1, 1:-1] = False
    return outermost


def _descending(values: Floats) -> Ints:
    """Sort float32 by two radix passes, which is what NumPy's stable sort does for 16 bits."""
    bits = (values + np.float32(0)).view(np.uint32)
    keys = np.where(bits >> 31, bits, bits ^ np.uint32(0x7FFFFFFF))
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    return order[np.argsort((keys[order] >> 16).astype(np.uint16), kind="stable")].astype(np.int32)


@kernel
def _join(cells: Ints, numbers: Ints, roots: Ints, parents: Ints, lowest_neighbours: Ints) -> None:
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
def _hand_up(parents: Ints, add: bool, values: Floats) -> None:
    for child in range(len(parents) - 1):
        parent = parents[child]
        values[parent] = values[parent] + values[child] if add else max(values[parent], values[child])


@kernel
def _hand_down(parents: Ints, values: Floats) -> None:
    for child in range(len(parents) - 2, -1, -1):
        values[child] = max(values[child], values[parents[child]])
