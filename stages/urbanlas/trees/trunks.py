"""Trunk detection: near-vertical lines of four or more returns, with free space around them."""

from typing import NamedTuple

import numpy as np

from urbanlas.core.arrays import Bools, Floats, Ints
from urbanlas.core.grid import Grid
from urbanlas.kernels.gridding import sort_by_cell
from urbanlas.kernels.jit import kernel
from urbanlas.kernels.morphology import find_root
from urbanlas.trees.groups import group_max, group_mean

LOWEST, HIGHEST = 0.3, 8.0
_LAYER = 0.5
_MOST_CLUTTER = 2
_STEEPEST_LEAN = 0.4


class Trunks(NamedTuple):
    """Straight axes: at the height `h` a trunk is at `foot + h * lean`."""

    foot: Floats
    lean: Floats
    top: Floats
    """The height of the highest return."""
    points: Ints
    """The indices of the returns."""
    trunk_of: Ints
    """The trunk of each of `points`."""

    def at(self, heights: Floats) -> Floats:
        """Return the x and y of each trunk at a height of its own."""
        return self.foot + self.lean * heights[:, None]


def find_trunks(grid: Grid, cells: Ints, x: Floats, y: Floats, heights: Floats) -> Trunks:
    """Return the trunks among points above the ground. Poles are among them.

    The grid has cells of half a metre, and three empty ones on every side.
    """
    layers = np.zeros(grid.rows * grid.columns, np.int32)
    _occupy(cells, heights, layers)
    clutter = np.empty(len(cells), np.uint8)
    _count_clutter(cells, heights, layers, grid.columns, clutter)
    points = np.flatnonzero(clutter <= _MOST_CLUTTER)
    order, starts = sort_by_cell(grid, cells[points])
    points = points[order]
    chain: Ints = np.arange(len(points), dtype=np.int32)
    _link(cells[points], x[points], y[points], heights[points], starts, grid.columns, chain)
    chains, chain = np.unique(chain, return_inverse=True)
    count = len(chains)

    for tolerance in (0.7, 0.5):  # A chain may have caught a twig or a bicycle.
        near = fit_axes(chain, x[points], y[points], heights[points], count)[2] < tolerance
        points, chain = points[near], chain[near]
    foot, lean, offsets = fit_axes(chain, x[points], y[points], heights[points], count)
    top, bottom = group_max(chain, heights[points], count), -group_max(chain, -heights[points], count)
    filled = np.unique(chain * 32 + (heights[points] / _LAYER).astype(int)) // 32
    scatter = group_mean(chain, offsets, count)
    returns = np.bincount(chain, minlength=count)
    is_trunk: Bools = (
        (returns >= 4)
        & (np.bincount(filled, minlength=count) >= np.where(returns >= 6, 3, 4))
        & (bottom < 3)
        & (scatter < np.minimum(0.03 * returns, 0.4))  # few returns fall into line by chance
        & (np.hypot(*lean.T) < _STEEPEST_LEAN)
        & (group_mean(chain, clutter[points].astype(float), count) < 0.8)
    )
    kept, number = is_trunk[chain], np.cumsum(is_trunk) - 1
    return Trunks(foot[is_trunk], lean[is_trunk], top[is_trunk], points[kept], number[chain[kept]])


def fit_axes(groups: Ints, x: Floats, y: Floats, heights: Floats, count: int) -> tuple[Floats, ...]:
    """Return the foot and lean of the upright line through each group, and each point's distance from it."""
    middle = group_mean(groups, heights, count)
    up = heights - middle[groups]
    spread = np.maximum(group_mean(groups, up * up, count), 1e-6)
    centre = np.column_stack([group_mean(groups, values, count) for values in (x, y)])
    out = np.column_stack([x, y]) - centre[groups]
    lean = np.column_stack([group_mean(groups, values * up, count) / spread for values in out.T])
    return centre - lean * middle[:, None], lean, np.hypot(*(out - lean[groups] * up[:, None]).T)


@kernel
def _occupy(cells: Ints, heights: Floats, layers: Ints) -> None:
    """Fill each cell's occupancy bits: one for each 0.5 m slice that has a point in or next to it."""
    for i in range(len(cells)):
        if LOWEST <= heights[i] < HIGHEST + _LAYER:
            layers[cells[i]] |= (7 << int(heights[i] / _LAYER)) >> 1


@kernel
def _count_clutter(cells: Ints, heights: Floats, layers: Ints, columns: int, clutter: Ints) -> None:
    """Count the cells that are occupied at a point's height in the ring two cells from it."""
    for i in range(len(cells)):
        clutter[i] = 255
        if LOWEST <= heights[i] < HIGHEST:
            layer, count = int(heights[i] / _LAYER), 0
            for row in range(-2, 3):
                for column in range(-2, 3, 1 if abs(row) == 2 else 4):
                    count += (layers[cells[i] + row * columns + column] >> layer) & 1
                if count > _MOST_CLUTTER:
                    break
            clutter[i] = count


@kernel
def _link(
    cells: Ints, x: Floats, y: Floats, heights: Floats, starts: Ints, columns: int, chain: Ints
) -> None:
    """Chain the points, which are sorted by cell, that could be on one trunk."""
    for i in range(len(cells)):
        for row in range(3):
            middle = cells[i] + row * columns
            for j in range(max(starts[middle - 2], i + 1), starts[middle + 3]):
                rise = abs(heights[i] - heights[j])
                if rise < 2.5 and (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 < (0.4 + 0.12 * rise) ** 2:
                    one, other = find_root(chain, i), find_root(chain, j)
                    chain[max(one, other)] = min(one, other)
    for i in range(len(cells)):
        chain[i] = find_root(chain, i)
