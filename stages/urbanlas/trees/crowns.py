"""Crown delineation by region merging: adjacent watershed basins of the CHM that are one tree are joined."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.kernels.morphology import dilate
from urbanlas.trees.chm import CELL, CanopyModel
from urbanlas.trees.groups import group_max

_LEAST_DIP = 0.6


class Pairs(NamedTuple):
    """Pairs of adjacent crowns, and the border between each two."""

    tall: Ints
    short: Ints
    length: Floats
    saddle: Floats
    """The height of the border's highest place."""
    level: Floats
    """The border's mean height."""


class Crowns:
    """The crowns during merging. Each has the number of its highest basin; 0 is no crown.

    Positions are in metres east and south of the grid's corner.
    """

    def __init__(self, canopy: CanopyModel) -> None:
        self.canopy = canopy
        self.count = len(canopy.tops)
        self.crown_of = np.arange(self.count)
        """Each basin's crown."""
        self.height = canopy.surface.ravel()[canopy.tops].astype(float)
        self.top = self.place(canopy.tops)
        self._one, self._other, self._level, rim = _borders(canopy)
        cells = np.flatnonzero(canopy.basins)
        x, y = self.place(cells).T
        basin = canopy.basins.ravel()[cells]
        terms = (None, x, y, x * x + y * y, canopy.surface.ravel()[cells], canopy.cover.ravel()[cells])
        self._sums = np.array([*(np.bincount(basin, term, self.count) for term in terms), rim], float)
        self._measure()

    def place(self, cells: Ints) -> Floats:
        """Return the centres of cells."""
        row, column = np.divmod(cells, self.canopy.surface.shape[1])
        return (np.column_stack([column, row]) + 0.5) * CELL

    def _measure(self) -> None:
        sums = np.array([np.bincount(self.crown_of, term, self.count) for term in self._sums])
        x, y, square, self.mean_height, self.cover = sums[1:6] / np.maximum(sums[0], 1)
        self.area = sums[0] * CELL**2
        self.centre = np.column_stack([x, y])
        self.variance = np.maximum(square - x * x - y * y, 0)
        self.too_small = self.area < 1.5 + 0.1 * self.height
        self.rim = sums[6]
        """The length of the outline that borders on open ground."""

    def pairs(self) -> Pairs:
        """Return the crowns that now touch."""
        one, other = self.crown_of[self._one], self.crown_of[self._other]
        apart = one != other
        self._one, self._other, self._level = one[apart], other[apart], self._level[apart]
        low, high = np.minimum(self._one, self._other), np.maximum(self._one, self._other)
        keys, pair, edges = np.unique(low * self.count + high, return_inverse=True, return_counts=True)
        low, high = np.divmod(keys, self.count)
        swap = self.height[high] > self.height[low]
        return Pairs(
            np.where(swap, high, low),
            np.where(swap, low, high),
            edges * CELL,
            group_max(pair, self._level, len(keys)),
            np.bincount(pair, self._level, len(keys)) / edges,
        )

    def join(self, cost: Callable[["Crowns", Pairs], Floats]) -> None:
        """Join pairs while any has a negative cost.

        In each round two crowns join if each is the other's cheapest. That depends on their surroundings
        alone, so that overlapping tiles agree.
        """
        while True:
            pairs = self.pairs()
            costs = cost(self, pairs).round(6)
            order = np.flatnonzero(costs < 0)
            if not len(order):
                return
            order = order[np.argsort(costs[order], kind="stable")]
            tall, short, rank = pairs.tall[order], pairs.short[order], np.arange(len(order))
            cheapest = np.full(self.count, len(order))
            np.minimum.at(cheapest, tall, rank)
            np.minimum.at(cheapest, short, rank)
            mutual = (cheapest[tall] == rank) & (cheapest[short] == rank)
            becomes = np.arange(self.count)
            becomes[short[mutual]] = tall[mutual]
            self.crown_of = becomes[self.crown_of]
            self._measure()


def separateness(crowns: Crowns, pairs: Pairs) -> Floats:
    """Return the evidence that each pair is two trees; under 0, it is one.

    Two trees stand apart, with a valley between them and a short border. The scale follows the tree: one
    that is tall, and above all one that grew in the open, spreads wide and has branches as large as the whole
    crown of a tree in a closed stand. But few trees are both parted by a dip and much wider than tall.
    """
    tall, short = pairs.tall, pairs.short
    share = crowns.area[short] / (crowns.area[tall] + crowns.area[short])
    between_tops = np.hypot(*(crowns.top[tall] - crowns.top[short]).T)
    between_centres = np.hypot(*(crowns.centre[tall] - crowns.centre[short]).T)
    variance = (1 - share) * crowns.variance[tall] + share * crowns.variance[short]
    joint_radius = np.sqrt(2 * (variance + share * (1 - share) * between_centres**2) + 0.1)
    cover = (1 - share) * crowns.cover[tall] + share * crowns.cover[short]
    height = crowns.height[short]
    evidence = (
        0.5 * np.log(between_tops / 4)
        + 0.5 * np.log((between_centres + 0.01) / joint_radius)
        + 0.2 * np.log(np.maximum(height - pairs.saddle, 0) + 0.2)
        + 0.35 * np.log(np.maximum(height - pairs.level, 0) + 0.3)
        - 0.7 * np.log(pairs.length / 4)
        + 0.25 * np.log(crowns.area[short] / 12)
        - 0.35 * np.log(height / 15)
        + 2.3 * (cover - 0.62)
        + _dips(crowns, pairs) * np.maximum(np.log(joint_radius / (0.6 * crowns.height[tall])), 0)
    )
    return np.where(crowns.too_small[tall] | crowns.too_small[short], evidence - 2, evidence)


def _dips(crowns: Crowns, pairs: Pairs) -> Bools:
    """Return where the canopy dips between two crowns, as in a row of small trees and not in a hedge."""
    return crowns.height[pairs.short] - pairs.level >= _LEAST_DIP


def are_strips(crowns: Crowns) -> Bools:
    """Return which crowns are parts of a linear object: a level hedge, or a crane's jib."""
    pairs = crowns.pairs()
    alike = crowns.height[pairs.short] > 0.75 * crowns.height[pairs.tall]
    width, length = _strip_size(crowns, pairs, alike & ~_dips(crowns, pairs))
    hedge = (width < 2.5) & (length > np.maximum(6 * width, 10)) & (crowns.height - crowns.mean_height < 0.5)
    width, length = _strip_size(crowns, pairs, alike)
    return hedge | (width < 0.08 * crowns.mean_height) & (length > np.maximum(12 * width, 20))


def _strip_size(crowns: Crowns, pairs: Pairs, linked: Bools) -> tuple[Floats, Floats]:
    """Return the width and length of each crown together with the neighbours that are `linked` to it."""
    tall, short = pairs.tall[linked], pairs.short[linked]

    def with_neighbours(values: Floats) -> Floats:
        beside = np.bincount(tall, values[short], crowns.count)
        return values + beside + np.bincount(short, values[tall], crowns.count)

    # Area over outline gives a strip's width around corners too.
    length = with_neighbours(crowns.rim) / 2
    return with_neighbours(crowns.area) / np.maximum(length, CELL), length


def are_roof_fixtures(crowns: Crowns, roofs: Floats) -> Bools:
    """Return which crowns are small and adjoin a building: balconies, aerials and roof edges."""
    canopy = crowns.canopy
    clinging = (canopy.basins > 0) & (canopy.surface < dilate(roofs, 3) + 1.5)
    area = np.bincount(crowns.crown_of[canopy.basins[clinging]], minlength=crowns.count) * CELL**2
    return (crowns.area < 20) & (area > 0.7 * crowns.area)


def _borders(canopy: CanopyModel) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the two basins and the height at each cell edge between basins, and each basin's open rim."""
    basins, surface = canopy.basins.ravel(), canopy.surface.ravel()
    steps = (1, canopy.basins.shape[1])
    before = [np.flatnonzero(basins[:-step] != basins[step:]) for step in steps]
    first = np.concatenate(before)
    second = np.concatenate([cells + step for cells, step in zip(before, steps, strict=True)])
    one, other = basins[first], basins[second]
    inner = (one > 0) & (other > 0)
    rim = np.bincount((one + other)[~inner], minlength=len(canopy.tops)) * CELL
    return one[inner], other[inner], np.minimum(surface[first], surface[second])[inner], rim
