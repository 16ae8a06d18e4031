"""Crowns as regions of the CHM: their sizes and borders, joining them, and those that are no trees."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Array, Bools, Floats, Ints
from urbanlas.kernels.graphs import linked_groups
from urbanlas.kernels.morphology import dilate
from urbanlas.trees.chm import CELL
from urbanlas.trees.groups import group_max

_LEAST_DIP = 0.6
_WIDEST_HEDGE = 2.5
_THIN_HEDGE, _TALLEST_HEDGE = 2.3, 6.0
"""What is no wider and no taller than this is a hedge, however ragged."""


class Pairs(NamedTuple):
    """Pairs of adjacent crowns, and the border between each two."""

    tall: Ints
    short: Ints
    level: Floats
    """The border's mean height."""


class Crowns:
    """The crowns while they are joined. Each has the number of its highest part; 0 is no crown.

    Positions are in metres east and south of the grid's corner.
    """

    def __init__(self, surface: Floats, parts: Ints, count: int) -> None:
        self.surface, self.parts, self.count = surface, parts, count
        self.crown_of = np.arange(count)
        """Each part's crown."""
        self._one, self._other, self._level, rim = _borders(surface, parts, count)
        cells = np.flatnonzero(parts > 0)
        part, heights = parts.take(cells).astype(np.intp), surface.take(cells)
        self.height = np.maximum(group_max(part, heights, count), 0).astype(float)
        terms = (None, *self.place(cells).T, heights)
        self._sums = np.array([*(np.bincount(part, term, count) for term in terms), rim], float)
        self._measure()

    def place(self, cells: Ints) -> Floats:
        """Return the centres of cells."""
        row, column = np.divmod(cells, self.surface.shape[1])
        return (np.column_stack([column, row]) + 0.5) * CELL

    def _measure(self) -> None:
        sums = np.array([np.bincount(self.crown_of, term, self.count) for term in self._sums])
        x, y, self.mean_height = sums[1:4] / np.maximum(sums[0], 1)
        self.area = sums[0] * CELL**2
        self.centre = np.column_stack([x, y])
        self.too_small = self.area < 1.5 + 0.1 * self.height
        self.rim = sums[4]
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


def are_strips(crowns: Crowns) -> Bools:
    """Return which crowns are parts of a linear object: a hedge, or a crane's jib.

    A strip is a chain of narrow crowns of like height. Small trees in a row are wider than a hedge, or at
    least the canopy dips between them.
    """
    pairs = crowns.pairs()
    tall, short = pairs.tall, pairs.short
    # Area over outline gives a strip's width around corners too.
    length = crowns.rim / 2
    width = crowns.area / np.maximum(length, CELL)
    alike = crowns.height[short] > 0.7 * crowns.height[tall]

    def chained(narrow: Bools, linked: Bools) -> Array:
        linked = linked & narrow[tall] & narrow[short]
        chains = linked_groups(crowns.count, tall[linked], short[linked])
        return np.bincount(chains, length)[chains] * narrow

    apart = np.hypot(*(crowns.centre[tall] - crowns.centre[short]).T)
    thin = crowns.area[tall] + crowns.area[short] < 2 * apart * _THIN_HEDGE
    flat = crowns.height - crowns.mean_height < _LEAST_DIP
    level = flat[tall] & flat[short] & (crowns.height[short] - pairs.level < _LEAST_DIP)
    hedge = chained(width < _WIDEST_HEDGE, alike & (level | thin & (crowns.height[tall] < _TALLEST_HEDGE)))
    jib = chained(width < 0.08 * crowns.mean_height, alike)
    alone = (hedge == length) & ~flat  # The outline of one ragged crown is long too.
    return (hedge > np.maximum(6 * width, 12)) & ~alone | (jib > np.maximum(12 * width, 20))


def are_roof_fixtures(crowns: Crowns, roofs: Floats) -> Bools:
    """Return which crowns are small and adjoin a building: balconies, aerials and roof edges."""
    clinging = (crowns.parts > 0) & (crowns.surface < dilate(roofs, 3) + 1.5)
    area = np.bincount(crowns.crown_of[crowns.parts[clinging]], minlength=crowns.count) * CELL**2
    return (crowns.area < 20) & (area > 0.7 * crowns.area)


def _borders(surface: Floats, parts: Ints, count: int) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the two parts and the height at each cell edge between parts, and each part's open rim."""
    steps, parts, surface = (1, parts.shape[1]), parts.ravel(), surface.ravel()
    before = [np.flatnonzero(parts[:-step] != parts[step:]) for step in steps]
    first = np.concatenate(before)
    second = np.concatenate([cells + step for cells, step in zip(before, steps, strict=True)])
    one, other = parts[first], parts[second]
    inner = (one > 0) & (other > 0)
    rim = np.bincount((one + other)[~inner], minlength=count) * CELL
    return one[inner], other[inner], np.minimum(surface[first], surface[second])[inner], rim
